package delivery

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/sink"
)

const (
	// idleInterval is how often a sink with nothing to send is asked whether it is well.
	idleInterval = time.Second
	firstBackoff = 50 * time.Millisecond
	longestPause = 30 * time.Second
	// hurriedPause replaces longestPause while the log waits to close.
	hurriedPause = 200 * time.Millisecond
)

// A follower takes one log's records to one outlet, in order.
type follower struct {
	*Stream
	outlet  *outlet
	feed    *feed
	end     int64
	replays bool

	at    mark
	batch batch
	// inFlight has the starts of the batches that a streamer may yet lose.
	inFlight     []mark
	failuresSeen int
	called       time.Time // when the sink last answered
	failures     int       // in a row
	triage

	// shown is what others may read, under the hub's lock.
	shown progress
	saver
}

func (s *Stream) newFollower(o *outlet, from mark) *follower {
	f := &follower{Stream: s, outlet: o, feed: newFeed(s.source), at: from, end: maxSeq}
	f.shown.sent, f.shown.since = from.seq, time.Now()
	return f
}

func (f *follower) run(ctx context.Context) {
	defer f.feed.cursor.Close()
	for ctx.Err() == nil {
		err := f.step(ctx)
		if ctx.Err() != nil {
			return
		}
		f.show(err)
		f.saveIfDue()
		if err != nil {
			f.backOff(ctx, err)
		} else {
			f.awaitWork(ctx)
		}
	}
}

// step sends one batch, and acts on the answer.
func (f *follower) step(ctx context.Context) error {
	if f.parking != nil {
		return f.park(ctx)
	}
	f.aim()
	err := f.compose(f.limit(f.at.seq))
	if gap, ok := errors.AsType[*gapError](err); ok {
		return f.skip(ctx, gap)
	}
	if err != nil {
		return err
	}
	f.gapSince = time.Time{}
	if b := &f.batch; len(b.messages) > 0 || f.failures > 0 || time.Since(f.called) >= idleInterval {
		err, f.called = f.outlet.deliver(ctx, f, b.messages), time.Now()
	}
	switch {
	case err == nil:
		f.at = f.batch.end
		if len(f.batch.messages) > 0 {
			f.refusals = 0
		}
	case isVerdict(err) && len(f.batch.messages) > 0:
		return f.heed(ctx, err)
	case len(f.inFlight) > 0:
		f.at, f.inFlight = f.inFlight[0], f.inFlight[:0]
	}
	return err
}

// takeOff notes that a batch is about to leave.
func (f *follower) takeOff() {
	const mostMarks = 4096 // with fewer, more is sent again
	if len(f.inFlight) < mostMarks {
		f.inFlight = append(f.inFlight, f.at)
	}
}

// settled returns the mark before which nothing can be lost any more.
func (f *follower) settled() mark {
	if len(f.inFlight) > 0 {
		return f.inFlight[0]
	}
	return f.at
}

func (f *follower) span(first, end int64) system.Span {
	return system.Span{Sink: f.outlet.Name, Log: f.id(), FirstSeq: first, LastSeq: end - 1}
}

func (f *follower) awaitWork(ctx context.Context) {
	extent, changed := f.source.Log.Extent()
	if f.at.seq < extent.End {
		return
	}
	idle := time.NewTimer(idleInterval - time.Since(f.called))
	defer idle.Stop()
	select {
	case <-changed:
	case <-idle.C:
	case <-ctx.Done():
	}
}

// backOff does not watch the log, so a dead sink costs the writers nothing.
func (f *follower) backOff(ctx context.Context, cause error) {
	longest, hurry := longestPause, f.hub.closing
	if f.hub.policy.counts(f.outlet) { // callers are waiting for it
		longest = min(longest, max(f.hub.policy.Timeout/2, firstBackoff))
	}
	if errors.Is(cause, errRefusesAll) {
		longest = min(longest, refusalPause)
	}
	select {
	case <-hurry:
		longest, hurry = hurriedPause, nil
	default:
	}
	pause := min(firstBackoff<<min(f.failures-1, 16), longest)
	pause -= rand.N(pause / 2)
	if busy, ok := errors.AsType[*sink.BusyError](cause); ok && busy.RetryAfter > pause {
		pause, hurry = min(busy.RetryAfter, time.Hour), nil
	}
	select {
	case <-time.After(pause):
	case <-hurry:
	case <-ctx.Done():
	}
}
