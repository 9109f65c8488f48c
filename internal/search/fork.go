package search

import (
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// checkFork reports a closed segment that the next one does not go on from. If the tree does not
// hold its end either, its signatures prove nothing. The writer indexes no such segment, so one
// that the index covers needs only [scan.checkLink].
func (r *blockReader) checkFork(seg segmentRange) error {
	unindexed := r.plan.end - r.plan.first
	for _, c := range r.plan.indexed {
		unindexed -= max(min(c.end, r.plan.end)-max(c.first, r.plan.first), 0)
	}
	if unindexed <= 0 || seg.end >= r.extent.End {
		return nil
	}
	last, forks := folder.ForksAt(r.source.FS, r.keys, r.file, seg.end)
	if !forks {
		return nil
	}
	r.verifier.treeOnly = !r.verifier.isInTree(seg.end-1, last)
	return r.reportDamage(r.file.Name, "seq %d does not follow from seq %d, so this segment or the next comes from another copy of the log", seg.end, seg.end-1)
}

// checkLink reports two neighbouring segments whose parts of the index do not join, as when one
// was brought in from another copy of the log together with its part.
func (s *scan) checkLink(neighbour *plan, opened openSegment) error {
	older, newer := neighbour, opened.plan
	if s.Reverse {
		older, newer = newer, older
	}
	if neighbour == nil || len(older.indexed) == 0 || len(newer.indexed) == 0 {
		return nil
	}
	if before, after := &older.indexed[len(older.indexed)-1], &newer.indexed[0]; before.end == after.first && before.last != after.previous {
		return s.reportDamage(segment.Dir, "seq %d does not follow from seq %d, so the segment of one comes from another copy of the log", after.first, after.first-1)
	}
	return nil
}
