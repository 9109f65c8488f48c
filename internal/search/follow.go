package search

import (
	"context"
	"iter"
	"time"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// pollInterval is how often a folder that another process writes is looked at.
const pollInterval = 100 * time.Millisecond

// Follow yields the records that meet r, oldest first, and then each new one,
// until ctx ends. It calls idle, if not nil, whenever it has caught up.
func (s Source) Follow(ctx context.Context, r Request, idle func()) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		r.Reverse, r.Before = false, 0
		for {
			extent, changed, err := s.Extent()
			if err != nil {
				yield(Hit{}, err)
				return
			}
			if extent.End > r.From {
				for hit, err := range s.FindWithin(ctx, r, extent) {
					if ctx.Err() != nil || !yield(hit, err) || err != nil && !segment.IsDamage(err) {
						return
					}
				}
				r.From = extent.End
			}
			if idle != nil {
				idle()
			}
			if !wait(ctx, changed) {
				return
			}
		}
	}
}

func wait(ctx context.Context, changed <-chan struct{}) bool {
	var poll <-chan time.Time
	if changed == nil {
		poll = time.After(pollInterval)
	}
	select {
	case <-changed:
	case <-poll:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
