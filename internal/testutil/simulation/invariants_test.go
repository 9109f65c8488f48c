package simulation

import (
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/verify"
)

// The invariants, as a failure names them.
const (
	holdsHold       = "1 (nothing held is destroyed)"
	erasedStaysGone = "2 (erased stays erased)"
	verdictIsTrue   = "3 (the verdict is true)"
	answerIsRight   = "4 (an answer is right or says that it is not)"
	progress        = "progress"
)

// checkDestruction checks all that an operation removed: records and keys.
func (w *world) checkDestruction(before view, prunes bool) {
	for seq, r := range w.history {
		if !before.has(seq) || w.now.has(seq) || w.lost[seq] {
			continue
		}
		switch hold := w.holdOn(r); {
		case hold != "":
			failf(holdsHold, "seq %d is gone, and the hold %s covers it", seq, hold)
		case seq >= w.firstKept:
			failf(holdsHold, "seq %d is gone, and no pruning record covers it", seq)
		case !prunes:
			failf(holdsHold, "seq %d is gone, and nobody asked for a pruning", seq)
		}
	}
	for _, r := range w.history {
		line := w.people[r.Principal]
		if line != "" && !w.erased[r.Principal] && strings.Contains(before.files[peopleFile], line) && !strings.Contains(w.now.files[peopleFile], line) &&
			!w.mendingWasCutShort(r.Principal) {
			failf(holdsHold, "the key of seq %d is gone, and no erasure is recorded", r.Seq)
		}
	}
	for key := range strings.FieldsSeq(before.files[digestFile]) {
		if !strings.Contains(w.now.files[digestFile], key) {
			failf(holdsHold, "a digest key is gone")
		}
	}
}

// checkNewRecord checks a record that allows destruction, before the model applies it.
func (w *world) checkNewRecord(r stored) {
	switch r.Action {
	case "auditseal.person.erased":
		if seq, hold := w.holdOnPerson(pseudonymIn(r.Detail.Person)); hold != "" && !w.erased[pseudonymIn(r.Detail.Person)] {
			failf(holdsHold, "the person of seq %d was erased, and the hold %s covers it", seq, hold)
		}
	case "auditseal.log.pruned":
		for seq := w.firstKept; seq < r.Detail.FirstSeq; seq++ {
			if hold := w.holdOn(w.history[seq]); hold != "" && !w.lost[seq] {
				failf(holdsHold, "a pruning record lets seq %d go, and the hold %s covers it", seq, hold)
			}
		}
	}
}

// holdOnPerson returns a held record that needs a pseudonym's key. A damaged record
// counts, since it can be repaired, and so does a pruned one that was copied back in.
func (w *world) holdOnPerson(pseudonym string) (seq int, hold string) {
	for seq, r := range w.history {
		if hold := w.holdOn(r); hold != "" && r.Principal == pseudonym && (w.now.has(seq) || w.isKept(seq)) {
			return seq, hold
		}
	}
	return 0, ""
}

// isKept reports whether the folder should have a record.
func (w *world) isKept(seq int) bool { return seq >= w.firstKept && !w.lost[seq] }

// checkErasedKeysAreGone is for after an erasure, and after a writer has started.
func (w *world) checkErasedKeysAreGone() {
	if !w.mustProgress() {
		return
	}
	for _, r := range w.history {
		if line := w.people[r.Principal]; line != "" && w.erased[r.Principal] && strings.Contains(w.now.files[peopleFile], keyIn(line)) {
			failf(erasedStaysGone, "the person of seq %d was erased, and %s has their key", r.Seq, peopleFile)
		}
	}
}

// checkReaders asks what another process would ask of the folder, and then asks the writer.
func (w *world) checkReaders() {
	folder := w.now.files.fs()
	report, err := verify.FS(w.ctx, folder, verify.Options{Key: []byte(w.publicKey)})
	w.checkVerdict(report, err)

	source := search.Folder(folder)
	defer source.Protected.Keys.Close()
	w.checkSearches("a reader", source)
	if w.log != nil {
		w.checkSearches("the writer", w.log.Source())
		tokens, err := w.log.Tokens()
		w.checkTokens(tokens, err)
	}
}

func (w *world) checkVerdict(report *verify.Report, err error) {
	unharmed := len(w.lost) == 0
	for name, h := range w.harmed {
		unharmed = unharmed && (h.leftover || strings.HasPrefix(name, "private/") || strings.HasPrefix(name, "index/"))
	}
	switch {
	case err != nil && unharmed:
		failf(verdictIsTrue, "nothing is harmed, and verify fails: %v", err)
	case err != nil:
	case report.Verdict == verify.Tampered && unharmed:
		failf(verdictIsTrue, "nothing is harmed, and verify says tampered: %v", report.Findings)
	case report.Verdict == verify.Intact:
		for seq, known := w.firstKept, w.knowableSize(); seq < known; seq++ {
			if !w.now.has(seq) {
				failf(verdictIsTrue, "seq %d is changed or gone, and verify says intact", seq)
			}
		}
	}
}

func (w *world) checkSearches(who string, source search.Source) {
	// Each step asks one question that the index answers, and one that needs keys.
	terms := []string{clearTerms[w.steps%len(clearTerms)], protectedTerms[w.steps%len(protectedTerms)]}
	if w.thorough {
		terms = slices.Concat(clearTerms, protectedTerms)
	}
	for _, text := range terms {
		var found []string
		var incomplete error
		for hit, err := range source.Find(w.ctx, w.request(text)) {
			if incomplete = errors.Join(incomplete, err); err == nil && !hit.Unverified {
				found = append(found, string(hit.Line))
			}
		}
		w.checkAnswer(who+"'s search", text, found, incomplete)
	}
	if len(w.erased) == 0 {
		return
	}
	for hit, err := range source.Find(w.ctx, search.Request{Reveal: true}) {
		if err == nil && hit.Seq < int64(len(w.history)) {
			w.checkRevealed(who, w.history[hit.Seq], string(hit.Line))
		}
	}
}

func (w *world) checkRevealed(who string, r stored, shown string) {
	if e, isEvent := w.events[r.ID]; isEvent && w.erased[r.Principal] && strings.Contains(shown, `"`+r.ID+`"`) &&
		(strings.Contains(shown, `"`+e.person+`"`) || strings.Contains(shown, e.email())) && !w.erasureIsUnknown(r.Principal) {
		failf(erasedStaysGone, "the person of seq %d was erased, and %s reveals them", r.Seq, who)
	}
}

// checkAnswer compares the lines that a term found with the model's. Pruned records
// that are still in the folder, or are there again, may be among them.
func (w *world) checkAnswer(what, text string, found []string, incomplete error) {
	t, known := parseTerm(text), w.knowableSize()
	if incomplete != nil && w.mustProgress() && len(w.lost) == 0 {
		failf(progress, "%s for %s is incomplete: %v", what, text, incomplete)
	}
	for seq, r := range w.history {
		at := slices.Index(found, r.line)
		switch matches := w.matches(t, r); {
		case at >= 0 && !matches && w.erased[r.Principal] && w.erasureIsUnknown(r.Principal):
		case at >= 0 && !matches && w.erased[r.Principal]:
			failf(erasedStaysGone, "the person of seq %d was erased, and %s for %s finds it", seq, what, text)
		case at >= 0 && !matches:
			failf(answerIsRight, "%s for %s finds seq %d, which does not match", what, text, seq)
		case at < 0 && matches && incomplete == nil && w.isKept(seq) && seq < known:
			failf(answerIsRight, "%s for %s misses seq %d, and does not say so", what, text, seq)
		}
		if at >= 0 {
			found = slices.Delete(found, at, at+1)
		}
	}
	// While a commit is in doubt, the folder has lines that the model has yet to learn.
	lines := w.now.lines
	for seq := len(w.history); lines[seq] != nil; seq++ {
		found = slices.DeleteFunc(found, func(line string) bool { return slices.Contains(lines[seq], line) })
	}
	if len(found) > 0 {
		failf(answerIsRight, "%s for %s finds a line twice, or one that was never stored: %s", what, text, found[0])
	}
}

func (w *world) checkTokens(tokens *authz.Tokens, err error) {
	if !w.succeeded("reading the tokens", err) {
		return
	}
	for id, secret := range w.tokens {
		if token := tokens.Lookup(sha256.Sum256([]byte(secret))); w.revoked[id] && token != nil && token.State(w.clock.Now()) == authz.Active {
			failf(erasedStaysGone, "a token was revoked, and the writer accepts it")
		}
	}
}
