package verify

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// findStart learns what stands before the first record: nothing, or what a
// pruning record describes.
func (c *folderCheck) findStart() error {
	c.newestPruning = sync.OnceValues(func() ([]byte, error) {
		own, err := folder.ScanForPruning(c.fsys, c.listing)
		if later := c.laterPruning(own); later != nil {
			return later, err
		}
		return own, err
	})
	first := c.listing.First()
	if first == 0 {
		c.head.Anchored, c.fromStart = true, true
		c.startTree(tree.Frontier{})
		return nil
	}
	stored, err := c.newestPruning()
	if errors.Is(err, fs.ErrNotExist) && c.changed() {
		return errPrunedMeanwhile
	}
	at := location{file: c.listing.Segments[0].Name()}
	c.first, c.head.Next, c.reached, c.afterGap = first, first, first, true
	if err != nil {
		c.report.add(unreadable(at.file, err))
		c.broken = true
		return nil
	}
	pruned, err := system.Read[system.Pruned](stored)
	if err != nil || pruned.FirstSeq < first {
		if c.changed() {
			return errPrunedMeanwhile
		}
		message := "missing, and no pruning record accounts for them"
		if _, later := folder.ReadLaterPruning(c.fsys); later.FirstSeq >= first && c.lineage == nil {
			message += " here; if this log is a predecessor, verify the folder of its successor"
		}
		c.addFinding("missing", at, seqs(pruned.FirstSeq, first-1), message)
		return nil
	}
	return c.resumeTree(c.listing.Segments[0], stored, pruned)
}

// isPruned reports whether the newest pruning record lets all before seq go. Segments
// that end before then are old ones, which a backup may have brought back in any part.
func (c *folderCheck) isPruned(seq int64) bool {
	stored, _ := c.newestPruning() // a segment that cannot be read is reported in its turn
	pruned, err := system.Read[system.Pruned](stored)
	return err == nil && seq <= pruned.FirstSeq && !c.opts.Contiguous
}

// crossGap resumes the chain at a segment, if the records missing before it were pruned.
func (c *folderCheck) crossGap(info segment.Info) error {
	if info.First <= c.reached || !c.isPruned(info.First) {
		return nil
	}
	c.report.note("the log has pruned %s. The segments before that gap were copied back in, and only their own chain and signatures vouch for them",
		seqs(c.reached, info.First-1))
	c.head.Next, c.head.Anchored, c.reached, c.afterGap, c.gaps = info.First, false, info.First, true, true
	if c.pruning != nil && info.First <= c.pruning.FirstSeq {
		return nil
	}
	stored, _ := c.newestPruning() // isPruned has read both
	pruned, _ := system.Read[system.Pruned](stored)
	return c.resumeTree(info, stored, pruned)
}

// afterGaps returns the tree of all up to the end of the last gap between segments. It
// is empty if there is none.
func (c *folderCheck) afterGaps() tree.Frontier {
	if !c.gaps {
		return tree.Frontier{}
	}
	return c.base
}

// resumeTree starts the tree from a pruning record that accounts for what is missing
// before a segment. stored is the newest, and pruned what it says.
func (c *folderCheck) resumeTree(info segment.Info, stored []byte, pruned system.Pruned) error {
	if older := c.olderPruning(info.First, pruned.FirstSeq); older != nil {
		stored = older
		pruned, _ = system.Read[system.Pruned](older) // it has been read before
	}
	base, err := tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees)
	if err != nil {
		c.addFinding("bad_pruning", location{file: info.Name()}, seqs(0, info.First-1), "the pruning record is malformed: "+err.Error())
		return nil //nolint:nilerr // it is a finding
	}
	if c.own.Size < base.Size() && c.changed() {
		return errPrunedMeanwhile
	}
	c.pruning, c.pruningLine, c.sawPruning, c.fromStart = &pruned, stored, false, false
	if c.isLaterPruning(stored) { // the successor's records vouch for it
		c.sawPruning = true
		c.report.Pruned = &Pruning{Removed: *seqs(0, pruned.FirstSeq-1), Through: pruned.ThroughTime(), Rule: pruned.Rule}
	}
	c.startTree(base)
	return nil
}

// olderPruning returns a signed pruning record that accounts for the first record but
// removes fewer than the newest one does, or nil. A copy of the log, such as an
// archive, may still hold records that the original has pruned.
func (c *folderCheck) olderPruning(first, newest int64) []byte {
	if first == newest {
		return nil
	}
	stored, _ := folder.CopiedPruning(c.fsys, first) // a journal that cannot be read has been reported
	// The journal only spares reading the records, one segment at a time.
	for at := c.listing.Find(first); stored == nil && at < len(c.listing.Segments); at++ {
		stored = c.firstPruningIn(c.listing.Segments[at], first)
	}
	var ends line.Ends
	if pruned, err := system.Read[system.Pruned](stored); err != nil || pruned.FirstSeq >= newest ||
		!ends.Scan(stored) || ends.Seq < first || c.history.Check(&ends) != nil {
		return nil
	}
	return stored
}

// firstPruningIn returns a segment's first pruning record that lets all before first go, or nil.
func (c *folderCheck) firstPruningIn(info segment.Info, first int64) []byte {
	file, err := segment.Open(c.fsys, info)
	if err != nil {
		return nil // the pass reports it
	}
	defer file.Close()
	var block segment.Block
	var ends line.Ends
	for _, n := range file.Blocks(0) {
		if file.Read(n, &block) != nil || !bytes.Contains(block.Data, []byte(system.Pruned{}.Action())) {
			continue
		}
		for stored := range line.Each(block.Data) {
			if !ends.Scan(stored) || !system.Is[system.Pruned](&ends) {
				continue
			}
			if pruned, err := system.Read[system.Pruned](stored); err == nil && pruned.FirstSeq >= first {
				return stored
			}
		}
	}
	return nil
}

// changed reports whether a writer has pruned or appended since this pass began.
func (c *folderCheck) changed() bool {
	now, err := folder.ReadCheckpoint(c.fsys, c.history.Public)
	listing, listErr := segment.List(c.fsys)
	return err == nil && now.Size > c.own.Size || listErr == nil && listing.First() != c.listing.First()
}

// checkKeep checks that the pruning record is signed, and that it removed nothing
// younger than [Options.Keep]. The age comes from that record, and from the key
// rotations among the pruned records, whose times today's keys cannot change.
func (c *folderCheck) checkKeep() {
	if c.pruning != nil && (!c.sawPruning || c.report.Pruned.Seq >= c.signedEnd) {
		c.addFinding("missing", location{}, seqs(0, c.pruning.FirstSeq-1), "missing, and the record of their pruning is not signed into the chain")
	}
	if c.opts.Keep <= 0 || c.report.Pruned == nil {
		return
	}
	youngest := c.report.Pruned.Through
	for _, handover := range c.history.Handovers {
		if handover.Seq <= c.report.Pruned.Removed.Last && handover.RecordedAt.After(youngest) {
			youngest = handover.RecordedAt
		}
	}
	if tooYoung(youngest, &c.opts) {
		removed := c.report.Pruned.Removed
		c.report.add(Finding{Code: "pruned_early", Seqs: &removed, Message: fmt.Sprintf(
			"pruned, though records as young as %s were to be kept", youngest.UTC().Format(time.RFC3339))})
	}
}

// tooYoung reports whether [Options.Keep] forbids the pruning of a record from a time.
func tooYoung(recorded time.Time, opts *Options) bool {
	now := time.Now
	if opts.Now != nil {
		now = opts.Now
	}
	return opts.Keep > 0 && (recorded.IsZero() || now().Sub(recorded) < opts.Keep)
}
