package cli

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// repairIndexLater notes the segments that source has to scan, and returns a function that
// indexes them for the next search. That function ignores errors, since the answer has already
// been printed and was complete.
func (a *app) repairIndexLater(source *search.Source) func(context.Context) {
	unindexed := map[int64]bool{}
	source.Unindexed = func(segmentFirst int64, cause error) {
		_, seen := unindexed[segmentFirst]
		forged := errors.Is(cause, index.ErrForged)
		unindexed[segmentFirst] = !forged // which is evidence
		if forged && !seen {
			a.sayf("auditseal: someone has altered %s, so it was not used; to see how, run auditseal verify --index", index.Name(segmentFirst))
		}
	}
	return func(ctx context.Context) {
		if len(unindexed) == 0 || a.archived != nil {
			return
		}
		dir, err := index.OpenOwned(a.dir)
		if err != nil {
			return
		}
		defer dir.Close()
		writer := index.Writer{Dir: dir, Log: source.Log}
		if writer.Identity, err = store.ReadIdentity(dir); err != nil {
			return
		}
		writer.Columns, _ = index.ParseColumns(a.config.Log.Columns) // a writer says what is wrong with them
		extent, _, err := source.Extent()
		if disk.LockHolder(a.dir) != "" {
			delete(unindexed, extent.Segment) // the writer is at work on it
		}
		for first, rebuild := range unindexed {
			if rebuild && err == nil && ctx.Err() == nil {
				_ = writer.Repair(ctx, extent, first)
			}
		}
	}
}
