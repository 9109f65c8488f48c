package oldcopy

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A Log is the writer's view of its own records. It may grow at any time.
type Log interface {
	Tip() (segment.Extent, record.Hash)
	Keys() *keys.History
}

// A Verdict says how something that a source holds compares with the log.
type Verdict int

// The verdicts.
const (
	NoEvidence  Verdict = iota // it is not signed, or the log's own record is pruned or damaged
	Agrees                     // the log has it
	Contradicts                // the question has its finding
)

// A Question is put to one source, which hands it what it holds. It serves one goroutine.
type Question struct {
	// FS is the log's folder.
	FS fs.FS
	// Copied says that the folder was copied or moved, so that a longer search is worth its time.
	Copied bool
	// From is what `restore --from` must be given to read the source. The source sets it, if it has records.
	From string

	log     Log
	source  string
	finding *Finding
}

// Log returns the log's id.
func (q *Question) Log() string { return q.log.Keys().Log }

func (q *Question) contradicts(f Finding, format string, args ...any) Verdict {
	f.Found = q.source + " holds " + fmt.Sprintf(format, args...)
	q.finding = &f
	return Contradicts
}

// Record judges a stored line.
func (q *Question) Record(stored []byte) Verdict {
	var ends line.Ends
	extent, last := q.log.Tip()
	history, hash := q.log.Keys(), record.Hash(sha256.Sum256(stored))
	if hash == last {
		return Agrees
	}
	// Any of the log's keys will do, since two copies rotate at different seqs.
	if !ends.Scan(stored) || string(ends.Log) != history.Log || ends.Key == 0 || !ends.SignedBy(history.Key(ends.Key)) {
		return NoEvidence
	}
	evidence := Finding{Record: bytes.Clone(stored)}
	if ends.Seq >= extent.End {
		return q.contradicts(evidence, "a signed record of %s at seq %d, and the folder ends at seq %d", history.Log, ends.Seq, extent.End-1)
	}
	switch own, verified := q.ownHashes(ends.Seq, ends.Seq+1, extent); {
	case !verified:
		return NoEvidence
	case own[0] == hash:
		return Agrees
	}
	return q.contradicts(evidence, "a signed record of %s at seq %d that differs from the folder's", history.Log, ends.Seq)
}

// Checkpoint judges a signed checkpoint. Cosignatures make no difference.
func (q *Question) Checkpoint(signed []byte) Verdict {
	public := q.log.Keys().Public
	theirs, err := tree.OpenCheckpoint(signed, public.Identity)
	if err != nil || theirs.Size == 0 {
		return NoEvidence
	}
	ours, err := folder.ReadCheckpoint(q.FS, public) // before the extent, which a writer moves first
	extent, _ := q.log.Tip()
	evidence := Finding{Checkpoint: bytes.Clone(signed)}
	if theirs.Size > extent.End {
		return q.contradicts(evidence, "a signed checkpoint of %s through seq %d, and the folder ends at seq %d", public.Log, theirs.Size-1, extent.End-1)
	}
	if err != nil {
		return NoEvidence
	}
	switch root, verified := q.ownRoot(ours, theirs.Size, extent); {
	case !verified:
		return NoEvidence
	case root == theirs.Root:
		return Agrees
	}
	return q.contradicts(evidence, "a signed checkpoint of %s whose records through seq %d differ from the folder's", public.Log, theirs.Size-1)
}

// ownRoot returns the root of the folder's first size records (invariant 2).
func (q *Question) ownRoot(checkpoint tree.Checkpoint, size int64, extent segment.Extent) (_ tree.Hash, verified bool) {
	if size == checkpoint.Size {
		return checkpoint.Root, true
	}
	frontier, err := folder.FrontierAt(q.FS, extent, checkpoint, min(size, checkpoint.Size))
	if verified = err == nil; verified && size > checkpoint.Size {
		var hashes []record.Hash
		hashes, verified = q.ownHashes(checkpoint.Size, size, extent)
		for i := range hashes {
			frontier.Push(tree.Leaf(&hashes[i]))
		}
	}
	if !verified {
		return tree.Hash{}, false
	}
	return frontier.Root(), true
}

// ownHashes returns the hashes of the folder's records from first up to end, if the chain
// leads from them to a valid signature (invariant 2).
func (q *Question) ownHashes(first, end int64, extent segment.Extent) (hashes []record.Hash, verified bool) {
	cursor := segment.NewCursor(q.FS)
	defer cursor.Close()
	var ends line.Ends
	var previous record.Hash
	for seq := first; seq < extent.End; seq++ {
		stored, err := cursor.Line(seq, extent)
		if err != nil || !ends.Scan(stored) || ends.Seq != seq || seq > first && !ends.Follows(&previous) {
			break
		}
		if previous = sha256.Sum256(stored); seq < end {
			hashes = append(hashes, previous)
		}
		if seq >= end-1 && ends.Key != 0 {
			return hashes, q.log.Keys().Check(&ends) == nil
		}
	}
	return nil, false
}
