package delivery

import (
	"context"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/util/backoff"
	"github.com/auditseal/auditseal/sink"
)

const (
	// idleInterval is how often a sink with nothing to send is asked whether it is well.
	idleInterval = time.Second
	// hurriedPause bounds the backoff while the log waits to close.
	hurriedPause = 200 * time.Millisecond
)

var retry = backoff.Policy{First: 50 * time.Millisecond, Max: 30 * time.Second}

// A follower takes one log's records to one outlet, in order.
type follower struct {
	*Stream
	outlet  *outlet
	reader  *follow.Reader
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
	f := &follower{Stream: s, outlet: o, reader: follow.NewReader(s.source.Log, s.source.FS), at: from, end: maxSeq}
	f.shown.sent, f.shown.since = from.seq, time.Now()
	f.file = follow.PositionFile[Position]{FS: s.source.FS, Name: PositionFile(o.Name)}
	return f
}

// run delivers until ctx ends.
func (f *follower) run(ctx context.Context) {
	defer f.reader.Close()
	follow.Loop{Backoff: retry, Extent: f.source.Log.Extent, Step: func(ctx context.Context) (follow.Wait, error) {
		err := f.step(ctx)
		if ctx.Err() != nil {
			return follow.Wait{}, ctx.Err()
		}
		f.show(err)
		f.saveIfDue()
		if err != nil {
			return f.retryWait(err), err
		}
		if f.at.seq < f.Stream.end() {
			return follow.Wait{}, nil
		}
		return follow.Wait{Until: follow.Beyond(f.at.seq), Max: max(idleInterval-time.Since(f.called), 1)}, nil
	}}.Run(ctx)
}

// step sends one batch, and acts on the answer.
func (f *follower) step(ctx context.Context) error {
	if f.parking != nil {
		return f.park(ctx)
	}
	f.aim()
	err := f.compose(f.limit(f.at.seq))
	if gap, ok := errors.AsType[*follow.GapError](err); ok {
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

// retryWait limits the backoff after a failed step.
func (f *follower) retryWait(cause error) follow.Wait {
	wait := follow.Wait{Max: retry.Max, Wake: f.hub.closing}
	if f.hub.policy.counts(f.outlet) { // callers are waiting for it
		wait.Max = max(f.hub.policy.Timeout/2, retry.First)
	}
	if errors.Is(cause, errRefusesAll) {
		wait.Max = min(wait.Max, refusalPause)
	}
	select {
	case <-f.hub.closing:
		wait = follow.Wait{Max: hurriedPause}
	default:
	}
	if busy, ok := errors.AsType[*sink.BusyError](cause); ok && busy.RetryAfter > 0 {
		wait.Min, wait.Wake = min(busy.RetryAfter, time.Hour), nil
	}
	return wait
}
