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
	// closingPause bounds the backoff while the log waits to close.
	closingPause = 200 * time.Millisecond
)

var retry = backoff.Policy{First: 50 * time.Millisecond, Max: 30 * time.Second}

// A follower takes one log's records to one destination, in order. Its fields
// belong to its goroutine, except for published and saver.
type follower struct {
	*Stream
	dest     *destination
	reader   *follow.Reader
	end      int64 // the seq at which a replay stops, or maxSeq
	isReplay bool

	at    mark // the next record to send
	batch batch
	// inFlight has the starts of the batches that a streamer may yet lose.
	inFlight     []mark
	failuresSeen int       // dest.failures at this follower's last call
	answeredAt   time.Time // when the sink last answered
	failures     int       // in a row
	parkState

	// published is what others may read, under the hub's lock.
	published progress
	saver
}

func (s *Stream) newFollower(d *destination, from mark) *follower {
	f := &follower{Stream: s, dest: d, reader: follow.NewReader(s.source.log(), s.source.FS), at: from, end: maxSeq}
	f.published.sent, f.published.since = from.seq, time.Now()
	f.file = follow.PositionFile[Position]{FS: s.source.FS, Name: PositionFile(d.Name)}
	return f
}

// run delivers until ctx ends.
func (f *follower) run(ctx context.Context) {
	defer f.reader.Close()
	follow.Loop{Backoff: retry, Extent: f.source.log().Extent, Step: func(ctx context.Context) (follow.Wait, error) {
		err := f.step(ctx)
		if ctx.Err() != nil {
			return follow.Wait{}, ctx.Err()
		}
		f.publish(err)
		f.saveIfDue()
		if err != nil {
			return f.retryWait(err), err
		}
		if f.at.seq < f.Stream.end() {
			return follow.Wait{}, nil
		}
		return follow.Wait{Until: follow.Beyond(f.at.seq), Max: max(idleInterval-time.Since(f.answeredAt), 1)}, nil
	}}.Run(ctx)
}

// step sends one batch, and acts on the answer.
func (f *follower) step(ctx context.Context) error {
	if f.parking != nil {
		return f.park(ctx)
	}
	f.updateGoal()
	err := f.fillBatch(f.limit(f.at.seq))
	if gap, ok := errors.AsType[*follow.GapError](err); ok {
		return f.skip(ctx, gap)
	}
	if err != nil {
		return err
	}
	f.gapSince = time.Time{}
	if b := &f.batch; len(b.messages) > 0 || f.failures > 0 || time.Since(f.answeredAt) >= idleInterval {
		err = f.dest.deliver(ctx, f, b.messages) // an empty batch is a health check
		f.answeredAt = time.Now()
	}
	switch {
	case err == nil:
		f.at = f.batch.end
		if len(f.batch.messages) > 0 {
			f.refusals = 0
		}
	case isRejection(err) && len(f.batch.messages) > 0:
		return f.handleRejection(ctx, err)
	case len(f.inFlight) > 0: // invariant 2: whatever was in flight may be lost
		f.at, f.inFlight = f.inFlight[0], f.inFlight[:0]
	}
	return err
}

// markInFlight remembers where the batch that is about to be sent begins.
func (f *follower) markInFlight() {
	const maxMarks = 4096 // batches past it share the last mark, so a failure resends more
	if len(f.inFlight) < maxMarks {
		f.inFlight = append(f.inFlight, f.at)
	}
}

// acked returns the follower's position: the mark before which nothing can be lost
// any more (invariant 2).
func (f *follower) acked() mark {
	if len(f.inFlight) > 0 {
		return f.inFlight[0]
	}
	return f.at
}

func (f *follower) span(first, end int64) system.Span {
	return system.Span{Sink: f.dest.Name, Log: f.id(), FirstSeq: first, LastSeq: end - 1}
}

// retryWait limits the backoff after a failed step.
func (f *follower) retryWait(cause error) follow.Wait {
	wait := follow.Wait{Max: retry.Max, Wake: f.hub.closing}
	if f.hub.policy.counts(f.dest) { // callers are waiting for it
		wait.Max = max(f.hub.policy.Timeout/2, retry.First)
	}
	if errors.Is(cause, errRefusesAll) {
		wait.Max = min(wait.Max, refusalPause)
	}
	select {
	case <-f.hub.closing:
		wait = follow.Wait{Max: closingPause}
	default:
	}
	if busy, ok := errors.AsType[*sink.BusyError](cause); ok && busy.RetryAfter > 0 {
		wait.Min, wait.Wake = min(busy.RetryAfter, time.Hour), nil
	}
	return wait
}
