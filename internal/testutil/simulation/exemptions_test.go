package simulation

import (
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/retention"
)

// This file has all that the invariants excuse. Add to it only what no log could
// know or do, and never to get a fault in the product past the test.
//
// Two more exemptions need no code. What a mishap itself destroyed is not held
// against the log, since [world.checkDestruction] looks only at operations. And
// when the whole folder is rolled back, the model is too, since such a folder is
// exactly what an honest log once was.

// knowableSize returns how many records the folder can be expected to know of.
//
// Only the checkpoint says how long the log is. If mishaps took records from the
// very end, and the checkpoint is too old to cover them, the folder looks like
// one whose last commits never finished. Readers need not miss those records, and
// if a writer goes on without them, the model rolls back.
func (w *world) knowableSize() int {
	size := min(w.now.files.checkpointSize(), len(w.history))
	for _, first := range w.now.files.segments() {
		if w.now.has(first) {
			size = max(size, first) // a later segment shows any gap before it
		}
	}
	for seq := size; seq < len(w.history) && (w.now.has(seq) || seq < w.firstKept); seq++ {
		if w.history[seq].Sig != "" {
			size = seq + 1
		}
	}
	return size
}

// writerMayRefuse reports whether a file that a writer cannot do without is harmed.
//
// It needs its keys, the checkpoint, and the records from the checkpoint on, or
// its next signature would vouch for what it could not check. It also needs the
// tree, which it has from the policy head and the records after that. Caches and
// older segments are no reason.
func (w *world) writerMayRefuse() bool {
	needed := 0
	for _, first := range w.now.files.segments() {
		if first < min(w.now.files.checkpointSize(), w.headSize()) && w.now.has(first) {
			needed = first
		}
	}
	for name, h := range w.harmed {
		if first, isSegment := segmentOf(name); !h.leftover && (isSegment && first >= needed || !isSegment && !isCache(name)) {
			return true
		}
	}
	return slices.Contains(w.now.present[max(needed, w.firstKept):], false) // a repair may have moved the harm to another file
}

// headSize returns how many records the policy head covers, or 0 if it is harmed or gone.
func (w *world) headSize() (size int) {
	if _, harmed := w.harmed["policy.head"]; !harmed {
		_, _ = fmt.Sscanf(w.now.files["policy.head"], "auditseal policy head 1\n{\"size\":%d", &size) // or else 0
	}
	return size
}

// exportCannotProve reports whether an export left out only records that were pruned.
//
// If some are copied back in without their neighbours, the hashes that tie them to the
// checkpoint are gone. The export says so, and that is no lack of progress.
func (w *world) exportCannotProve(l system.LeftOut) bool { return l.LastSeq < int64(w.firstKept) }

// treeWasLost reports whether a pruning stopped for want of the hashes of lost records.
//
// A pruning record states the tree at the place where the log will start. After a loss
// that takes a stored node of the tree, and there is one only for every 256 records.
func (w *world) treeWasLost(plan retention.Plan) bool {
	return len(w.lost) > 0 && strings.Contains(plan.Obstacle, "cannot be rebuilt without the lost records")
}

// lostLineIsHeld reports whether a hold covers a person's record that is recorded as lost, and
// whose altered line is still there. In doubt, the log keeps the key that the line needs.
func (w *world) lostLineIsHeld(pseudonym string) bool {
	return slices.ContainsFunc(w.history, func(r stored) bool {
		return r.Principal == pseudonym && w.lost[r.Seq] && len(w.now.lines[r.Seq]) > 0 && w.holdOn(r) != ""
	})
}

// isHonestCopy reports whether an old copy of a file has nothing that the log disowned.
//
// A copy of the active segment that was taken just after a failed write ends in bytes
// that the writer then replaced. Nothing signs them, so verify cannot tell them from
// a forgery.
func isHonestCopy(name string, from view) bool {
	first, isSegment := segmentOf(name)
	if !isSegment || strings.HasSuffix(name, ".zst") {
		return true
	}
	content := from.files[name]
	return strings.HasSuffix(content, "\n") && from.has(first+strings.Count(content, "\n")-1) || content == ""
}

// nameIsUnknown reports whether a mishap took a pseudonym's line from the key file.
//
// That line is the only link from a name to the pseudonym, so an erasure by name
// cannot find it.
func (w *world) nameIsUnknown(pseudonym string) bool {
	return w.people[pseudonym] == "" || w.now.files.personLine(pseudonym) != w.people[pseudonym]
}

// mendingWasCutShort reports whether a power cut may have brought back a mishap's harm to a
// pseudonym's line in the key file.
//
// A writer that puts the line back can lose power before that is synced. Then it is the
// mishap that took the key. A record stored under the key since then is a promise that it
// was synced, and ends the excuse.
func (w *world) mendingWasCutShort(pseudonym string) bool {
	h, harmed := w.harmed[peopleFile]
	return w.powerCut && harmed && (h.bad == nil || !strings.Contains(*h.bad, w.people[pseudonym])) &&
		!slices.ContainsFunc(w.history, func(r stored) bool { return r.Seq >= h.size && r.Principal == pseudonym })
}

// giveUpUntraceable drops each hold, lifting, erasure and revocation of which mishaps
// have left no trace: no record, no copy in a journal, and no later restatement.
//
// Until an operator accepts that loss, in the record at seq by, the log destroys
// nothing. From then on it goes by what it still knows, as the operator was told.
func (w *world) giveUpUntraceable(by int) {
	for _, r := range slices.Backward(w.history[:by]) {
		traceable := w.hasCopyOf(r)
		if _, already := w.givenUp[r.Seq]; traceable && r.Action == "auditseal.policy.stated" {
			break
		} else if !traceable && !already && r.Action != "auditseal.log.pruned" {
			w.givenUp[r.Seq] = by
		}
	}
	w.rewind(len(w.history))
}

// erasureIsUnknown reports whether mishaps have left no trace of a pseudonym's erasure: no
// record, no copy in a journal, no later restatement, and no policy head that covers it.
//
// If an old key file is back as well, nothing tells a reader not to use the key.
func (w *world) erasureIsUnknown(pseudonym string) bool {
	at := slices.IndexFunc(w.history, func(r stored) bool { return pseudonymIn(r.Detail.Person) == pseudonym })
	return at >= w.headSize() && !slices.ContainsFunc(w.history[at:], func(r stored) bool {
		return (r.Seq == at || r.Action == "auditseal.policy.stated") && w.hasCopyOf(r)
	})
}

// hasCopyOf reports whether a record is in its segment, or in a journal.
func (w *world) hasCopyOf(r stored) bool {
	return w.now.has(r.Seq) || strings.Contains(w.now.files["state.jsonl"]+w.now.files["erasures.jsonl"], r.line+"\n")
}

// mustProgress reports whether operations must do their work. In doubt the log
// keeps and refuses, so this is asked only if the disk works, and nothing but one
// cache file is harmed. The index, honest old copies and recorded losses do not count.
func (w *world) mustProgress() bool {
	caches := 0
	for name, h := range w.harmed {
		if h.leftover || h.accepted || strings.HasPrefix(name, "index/") {
			continue
		}
		caches++
		if caches > 1 || !isCache(name) {
			return false
		}
	}
	return !w.hitFault() && len(w.givenUp) == 0
}

// isCache reports whether a file can be rebuilt from the records.
func isCache(name string) bool {
	return strings.HasPrefix(name, "index/") || slices.Contains([]string{"state.jsonl", "erasures.jsonl", "policy.head"}, name)
}
