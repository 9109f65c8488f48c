package search

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	defaultPollInterval = 100 * time.Millisecond
	// commitPause lets a busy log's commits share one search.
	commitPause = 50 * time.Millisecond
)

// A Tail follows one or more logs as they grow. It works in rounds: each one
// searches what is new in every log, and then waits.
type Tail struct {
	// Request selects the records. Its From, Before and Reverse are ignored.
	Request Request
	// Position is where to start. While a hit is being yielded, it is just
	// past that hit, so another Tail can resume from it.
	Position Position
	// Logs returns the logs to search. It is called before each round, so new
	// mirrors can join. An error ends the tail.
	Logs func() (Logs, error)
	// Idle, if not nil, is called after each round. An error ends the tail.
	Idle func() error
	// PollInterval is the longest wait between rounds, and 100 ms if it is 0.
	// The wait ends sooner if the first log signals that it has grown.
	PollInterval time.Duration
}

// Hits yields the records that meet the request, oldest first, and then each
// new one, until ctx ends. After damage to some records it goes on, as
// [Source.Find] does. Any other error is the last thing that it yields.
func (t *Tail) Hits(ctx context.Context) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		for ctx.Err() == nil {
			changed, err := t.round(ctx, yield)
			if err == nil && t.Idle != nil {
				err = t.Idle()
			}
			if err != nil {
				if !errors.Is(err, errStopped) && ctx.Err() == nil {
					yield(Hit{}, err)
				}
				return
			}
			select {
			case <-changed:
				time.Sleep(commitPause)
			case <-time.After(cmp.Or(t.PollInterval, defaultPollInterval)):
			case <-ctx.Done():
			}
		}
	}
}

// round yields the hits after the position, and moves the position past all
// that it searched. It returns the first log's signal of further growth.
func (t *Tail) round(ctx context.Context, yield func(Hit, error) bool) (changed <-chan struct{}, err error) {
	logs, err := t.Logs()
	if err != nil {
		return nil, err
	}
	var each []iter.Seq2[Hit, error]
	ends := map[string]int64{}
	for i, s := range logs {
		extent, grown, err := s.Extent()
		if err != nil {
			return nil, err
		}
		if i == 0 {
			changed = grown
		}
		r := t.Request
		r.From, r.Before, r.Reverse = t.Position.Next(s.Log), 0, false
		if extent.End > r.From {
			ends[s.Log] = extent.End
			each = append(each, s.FindWithin(ctx, r, extent))
		}
	}
	for hit, err := range Merge(each, false) {
		switch {
		case ctx.Err() != nil:
			return nil, errStopped
		case err == nil:
			t.Position.Set(hit.Log, hit.Seq+1)
		case !segment.IsDamage(err):
			return nil, err
		}
		if !yield(hit, err) {
			return nil, errStopped
		}
	}
	for log, end := range ends {
		t.Position.Set(log, end)
	}
	return changed, nil
}
