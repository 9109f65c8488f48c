package delivery

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/sink"
)

// replayAttempts is how many failures in a row end a replay, since someone is waiting for it.
const replayAttempts = 6

// ErrNoSuchSink reports a name that no running sink has.
var ErrNoSuchSink = errors.New("no enabled sink has that name")

// follower returns the named sink's follower, or nil. The caller holds the hub's
// lock.
func (s *Stream) follower(name string) *follower {
	if at := slices.IndexFunc(s.followers, func(f *follower) bool { return f.dest.Name == name }); at >= 0 {
		return s.followers[at]
	}
	return nil
}

// Replay sends records again, between the sink's usual batches, and leaves its
// position alone. It returns the ranges that the sink still did not take.
func (s *Stream) Replay(ctx context.Context, name string, r sink.Range) (parked Ranges, err error) {
	s.hub.mu.Lock()
	regular := s.follower(name)
	s.hub.mu.Unlock()
	if regular == nil {
		return nil, ErrNoSuchSink
	}
	f := s.newFollower(regular.dest, mark{seq: r.First})
	f.end, f.isReplay = r.Last+1, true
	defer f.reader.Close()
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	follow.Loop{Backoff: retry, Step: func(ctx context.Context) (follow.Wait, error) {
		err := f.step(ctx)
		if f.at.seq >= f.end {
			stop(nil)
		}
		if err == nil {
			f.failures = 0
			return follow.Wait{}, nil
		}
		f.failures++
		// Parking and waiting out a gap end by themselves.
		if f.failures >= replayAttempts && !errors.Is(err, errRefusesAll) && (f.gapSince.IsZero() || f.parking != nil) {
			stop(errors.New(s.source.Screen(err.Error())))
		}
		return f.retryWait(err), err
	}}.Run(running)
	if f.at.seq < f.end {
		return nil, fmt.Errorf("the replay stopped at seq %d: %w", f.at.seq, context.Cause(running))
	}
	s.hub.update(func() {
		parked, regular.published.Parked = f.published.Parked, regular.published.Parked.without(r)
		for _, again := range parked {
			regular.published.Parked = regular.published.Parked.with(again)
		}
	})
	return parked, nil
}
