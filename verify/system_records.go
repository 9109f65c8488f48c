package verify

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// systemRecords holds what the log's own records and their copies in the journals say
// about it.
type systemRecords struct {
	created *system.Created
	// The start of the records rests on one pruning record, read ahead of the
	// chain. It counts only once the chain has passed through it.
	pruning     *system.Pruned
	pruningLine []byte
	sawPruning  bool
	// fromStart means that the records start at seq 0, whatever was pruned from another copy.
	fromStart bool
	// prunedBefore is the first seq that the newest pruning kept, if older records are here.
	prunedBefore int64

	copies   []journalCopy // from the journals, by seq, not yet passed
	nextCopy int64
	// lateCopies name a key that keys.jsonl lacks, and that the records may yet give.
	lateCopies []lateCopy
	// copiedBefore is the seq before which every journaled record should have its copy.
	copiedBefore int64
}

// A journalCopy is a journal's line, which must equal the record with that seq.
type journalCopy struct {
	at   location
	seq  int64
	hash record.Hash
}

type lateCopy struct {
	at     location
	stored []byte
}

const notSigned = "this is not a record that the log signed"

// expectCopy verifies a journal's line, and queues it to be compared with its record.
func (c *chainCheck) expectCopy(journal folder.Journal, number int64, stored []byte) {
	at := location{string(journal), number}
	var ends line.Ends
	genuine := ends.Scan(stored) && ends.System() && folder.JournalFor(ends.Action()) == journal
	switch {
	case journal == folder.Keys: // the history has verified these, and reported a bad one
		genuine = number <= int64(len(c.history.Handovers))
	case !genuine || ends.Key <= c.history.Current() && c.history.Check(&ends) != nil:
		c.report.add(Finding{Code: "bad_journal", File: at.file, Line: at.line, Message: notSigned})
		return
	case ends.Key > c.history.Current():
		c.lateCopies = append(c.lateCopies, lateCopy{at, bytes.Clone(stored)})
	}
	if genuine {
		position, found := slices.BinarySearchFunc(c.copies, ends.Seq, func(c journalCopy, seq int64) int { return cmp.Compare(c.seq, seq) })
		copied := journalCopy{at, ends.Seq, sha256.Sum256(stored)}
		if found && c.copies[position].hash != copied.hash && ends.Key <= c.history.Current() {
			c.report.add(Finding{Code: "fork", File: at.file, Line: at.line, Seqs: seqs(ends.Seq, ends.Seq),
				Message: "a fork: " + c.copies[position].at.file + " has another signed record with this seq" + forkAdvice})
		}
		c.copies = slices.Insert(c.copies, position, copied)
	}
}

// checkLateCopies verifies the journals' lines whose keys only the records could give.
// One past the end of the records has been reported.
func (c *chainCheck) checkLateCopies() {
	var ends line.Ends
	for _, late := range c.lateCopies {
		if ends.Scan(late.stored) && ends.Seq < c.reached && c.hasBadSignature(&ends) {
			c.report.add(Finding{Code: "bad_journal", File: late.at.file, Line: late.at.line, Message: notSigned})
		}
	}
}

// compareCopies compares a row with its copies in the journals, and reports whether it
// has any.
func (c *chainCheck) compareCopies(r *row, seq int64) (isCopied bool) {
	for len(c.copies) > 0 && c.copies[0].seq <= seq {
		if known := c.copies[0]; known.seq == seq {
			isCopied = true
			if known.hash != r.hash {
				c.addFinding("altered", c.at, seqs(seq, seq), "it differs from its signed copy in "+known.at.file)
			}
		}
		c.copies = c.copies[1:]
	}
	if len(c.copies) > 0 {
		c.nextCopy = c.copies[0].seq
	}
	return isCopied
}

// checkSystemRecord checks a row that is a system record, or that a journal claims to
// have a copy of.
func (c *chainCheck) checkSystemRecord(r *row, seq int64) {
	isCopied := c.compareCopies(r, seq)
	var err error
	switch {
	case seq == 0:
		err = c.checkCreated(r)
	case system.Is[system.Rotated](&r.Ends):
		err = c.checkRotated(r, isCopied)
	case system.Is[system.Pruned](&r.Ends):
		err = c.notePruned(r)
	case system.Is[system.Repaired](&r.Ends):
		err = c.noteRepaired(r)
	case system.Is[system.Lost](&r.Ends), system.Is[system.Policy](&r.Ends), system.Is[system.PolicyAccepted](&r.Ends):
		err = c.noteLosses(r)
	case system.Is[system.RolledBack](&r.Ends):
		var rolledBack system.RolledBack
		rolledBack, err = system.Read[system.RolledBack](r.Line)
		c.report.add(Finding{Kind: Unchecked, Code: "rolled_back", File: c.at.file, Line: c.at.line, Message: fmt.Sprintf(
			"the log had reached seq %d, and went on from an older state here; the records in between are not in it, and their seq numbers were used again", rolledBack.ReachedSeq)})
	case system.Is[system.Dropped](&r.Ends):
		var dropped system.Dropped
		dropped, err = system.Read[system.Dropped](r.Line)
		c.report.Dropped += dropped.Count
	}
	// Another writer of this format need not keep copies of its pruning records.
	if journal := folder.JournalFor(r.Action()); journal != "" && !isCopied && seq < c.copiedBefore && !system.Is[system.Pruned](&r.Ends) {
		c.report.note("%s is missing, or lacks copies of some records, as an older copy of it would; the records themselves were checked", journal)
	}
	if err != nil {
		c.addFinding("bad_statement", c.at, seqs(seq, seq), err.Error())
	}
}

func (c *chainCheck) checkCreated(r *row) error {
	created, err := system.Read[system.Created](r.Line)
	if err != nil || !system.Is[system.Created](&r.Ends) || !slices.Equal(created.Keys, c.history.Lines[:]) {
		return fmt.Errorf("record 0 should be %s, with the keys of log.pub", created.Action())
	}
	c.created = &created
	return nil
}

// checkRotated adds a rotation to the key history if keys.jsonl lacks it, and checks
// the root that it states.
func (c *chainCheck) checkRotated(r *row, isCopied bool) error {
	if !isCopied && !c.keysLost {
		if err := c.history.Add(r.Line); err != nil {
			return err
		}
	}
	rotated, err := system.Read[system.Rotated](r.Line)
	if err == nil && !c.broken && r.Seq == c.frontier.Size() && rotated.Root != c.frontier.Root() {
		return fmt.Errorf("the records before this key rotation are not those that key %d signed over", r.Key)
	}
	return err
}

func (c *chainCheck) notePruned(r *row) error {
	pruned, err := system.Read[system.Pruned](r.Line)
	if err == nil && c.first < pruned.FirstSeq {
		c.prunedBefore = pruned.FirstSeq
	}
	if err == nil && !c.sawPruning && !c.fromStart {
		c.report.Pruned = &Pruning{Seq: r.Seq, Removed: *seqs(0, pruned.FirstSeq-1), Through: pruned.ThroughTime(), Rule: pruned.Rule}
		c.sawPruning = c.sawPruning || bytes.Equal(r.Line, c.pruningLine)
	}
	return err
}

func (c *chainCheck) noteRepaired(r *row) error {
	repaired, err := system.Read[system.Repaired](r.Line)
	if err != nil {
		return err
	}
	c.report.Repairs = append(c.report.Repairs, Repair{Seq: r.Seq, File: repaired.File, Size: repaired.Size, SignedSeqs: repaired.SignedSeqs})
	if signed := repaired.SignedSeqs; len(signed) > 0 {
		c.report.add(Finding{Kind: CrashDamage, Code: "signed_set_aside", File: c.at.file, Line: c.at.line,
			Seqs: seqs(r.Seq, slices.Max(signed)), Message: fmt.Sprintf(
				"a recovery moved signed records with these numbers to %s, because the chain did not reach them", repaired.File)})
	}
	return nil
}
