package verify

import (
	"errors"
	"fmt"
	"io/fs"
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
	first := c.listing.First()
	if first == 0 {
		c.head.Anchored, c.fromStart = true, true
		c.startTree(tree.Frontier{})
		return nil
	}
	stored, err := folder.ScanForPruning(c.fsys, c.listing)
	if errors.Is(err, fs.ErrNotExist) && c.changed() {
		return errPrunedMeanwhile
	}
	at := location{file: c.listing.Segments[0].Name()}
	c.first, c.head.Next, c.reached = first, first, first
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
		c.addFinding("missing", at, seqs(pruned.FirstSeq, first-1), "missing, and no pruning record accounts for them")
		return nil
	}
	if older := c.olderPruning(first, pruned.FirstSeq); older != nil {
		stored = older
		pruned, _ = system.Read[system.Pruned](older) // it has been read before
	}
	base, err := tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees)
	if err != nil {
		c.addFinding("bad_pruning", at, seqs(0, first-1), "the pruning record is malformed: "+err.Error())
		return nil //nolint:nilerr // it is a finding
	}
	if c.own.Size < base.Size() && c.changed() {
		return errPrunedMeanwhile
	}
	c.pruning, c.pruningLine = &pruned, stored
	c.startTree(base)
	return nil
}

// olderPruning returns a signed pruning record that accounts for the first record but
// removes fewer than the newest one does, or nil. A copy of the log, such as an
// archive, may still hold records that the original has pruned.
func (c *folderCheck) olderPruning(first, newest int64) []byte {
	stored, _ := folder.CopiedPruning(c.fsys, first) // a journal that cannot be read has been reported
	var ends line.Ends
	if pruned, err := system.Read[system.Pruned](stored); err != nil || pruned.FirstSeq >= newest ||
		!ends.Scan(stored) || ends.Seq < first || c.history.Check(&ends) != nil {
		return nil
	}
	return stored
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
		c.addFinding("missing", location{}, seqs(0, c.listing.First()-1), "missing, and the record of their pruning is not signed into the chain")
	}
	if c.opts.Keep <= 0 || c.report.Pruned == nil {
		return
	}
	now := time.Now
	if c.opts.Now != nil {
		now = c.opts.Now
	}
	youngest := c.report.Pruned.Through
	for _, handover := range c.history.Handovers {
		if handover.Seq <= c.report.Pruned.Removed.Last && handover.RecordedAt.After(youngest) {
			youngest = handover.RecordedAt
		}
	}
	if youngest.IsZero() || now().Sub(youngest) < c.opts.Keep {
		removed := c.report.Pruned.Removed
		c.report.add(Finding{Code: "pruned_early", Seqs: &removed, Message: fmt.Sprintf(
			"pruned, though records as young as %s were to be kept", youngest.UTC().Format(time.RFC3339))})
	}
}
