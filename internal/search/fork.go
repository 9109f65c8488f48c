package search

import "github.com/auditseal/auditseal/internal/storage/folder"

// checkFork reports a closed segment that the next one does not go on from. If the tree does not
// hold its end either, its signatures prove nothing. The writer indexes no such segment, so one
// that the index covers needs no check.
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
