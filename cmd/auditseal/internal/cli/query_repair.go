package cli

import (
	"context"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

// repairIndexLater notes the segments that source has to scan, and returns a function that
// indexes them for the next search. That function ignores errors, since the answer has already
// been printed and was complete.
func (a *app) repairIndexLater(source *search.Source) func(context.Context) {
	unindexed := map[int64]bool{}
	source.Unindexed = func(segmentFirst int64) { unindexed[segmentFirst] = true }
	return func(ctx context.Context) {
		if len(unindexed) == 0 || a.archived != nil {
			return
		}
		dir, err := index.OpenOwned(a.dir)
		if err != nil {
			return
		}
		defer dir.Close()
		extent, _, err := source.Extent()
		if disk.LockHolder(a.dir) != "" {
			delete(unindexed, extent.Segment) // the writer is at work on it
		}
		for first := range unindexed {
			if err == nil && ctx.Err() == nil {
				_ = index.Repair(ctx, dir, source.Log, extent, first)
			}
		}
	}
}
