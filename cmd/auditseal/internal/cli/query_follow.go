package cli

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	followInterval = 100 * time.Millisecond
	// surveyInterval is how often a follower looks for new mirrors, and asks which are behind.
	surveyInterval = time.Second
)

// A follower goes on with the records of all a folder's logs, or of only one.
type follower struct {
	*app
	held    search.Logs
	only    string
	request search.Request
	place   search.Position
	said    []search.Caveat
}

// hits yields until ctx ends, and calls idle whenever it has caught up.
func (f *follower) hits(ctx context.Context, idle func()) iter.Seq2[search.Hit, error] {
	return func(yield func(search.Hit, error) bool) {
		for surveyed := time.Now(); ; {
			logs, _ := f.held.Only(f.only) // it was there at the start, and none is taken out
			for hit, err := range logs.Since(ctx, f.request, &f.place) {
				if ctx.Err() != nil || !yield(hit, err) || err != nil && !segment.IsDamage(err) {
					return
				}
			}
			idle()
			select {
			case <-ctx.Done():
				return
			case <-time.After(followInterval):
			}
			if time.Since(surveyed) < surveyInterval {
				continue
			}
			if err := f.survey(ctx); err != nil {
				yield(search.Hit{}, err)
				return
			}
			surveyed = time.Now()
		}
	}
}

// survey warns once each time that a mirror falls behind.
func (f *follower) survey(ctx context.Context) error {
	mirrors, err := search.Mirrors(f.held[0].FS)
	for _, mirror := range mirrors {
		if _, known := f.held.Named(mirror.Log); !known {
			f.held = append(f.held, mirror)
		}
	}
	caveats := f.caveats(ctx, f.held, f.only, search.Request{})
	if ctx.Err() == nil {
		f.sayCaveats(slices.DeleteFunc(slices.Clone(caveats), func(c search.Caveat) bool {
			return slices.ContainsFunc(f.said, func(said search.Caveat) bool { return said.Log == c.Log })
		}))
	}
	f.said = caveats
	return err
}
