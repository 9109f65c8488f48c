package delivery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/sink"
)

const (
	// gapTimeout lets the writer put back a segment that was deleted under it.
	gapTimeout = 750 * time.Millisecond
	// After maxRefusals in a row the records are unlikely to be at fault, so the
	// sink counts as failing, and pauses for up to refusalPause. It does not stop,
	// or anyone who can cause that many bad events could keep all later ones from
	// it.
	maxRefusals  = 20
	refusalPause = time.Second
)

var errRefusesAll = errors.New("it refuses one record after another, and each is parked")

// parkState is a follower's state while it deals with records that cannot be delivered.
type parkState struct {
	// When a sink refuses a batch without naming the record, the batch is halved
	// until it is found: before suspectEnd, a batch has at most suspectLimit
	// records.
	suspectEnd   int64
	suspectLimit int
	refusals     int // since the last message that was accepted
	gapSince     time.Time
	parking      *pendingPark
}

// A pendingPark is a decision to park records that is not in the log yet.
type pendingPark struct {
	system.Parked
	resumeAt mark
	// onlySinkRecords says that the records are all the log's own about sinks.
	// Recording that would give the sink another to refuse, without end.
	onlySinkRecords bool
}

// limit returns the most messages that a batch from seq may have.
func (p *parkState) limit(seq int64) int {
	if p.refusals > maxRefusals {
		return 1
	}
	if seq < p.suspectEnd {
		return p.suspectLimit
	}
	return batchRecords
}

// handleRejection parks the record of f.batch that the sink refused, or the whole
// batch if the sink rejected some records without saying which.
func (f *follower) handleRejection(ctx context.Context, rejection error) error {
	b := &f.batch
	parked, count, resumeAt := b.messages, len(b.messages), b.end
	if refused, ok := errors.AsType[*sink.RefusedError](rejection); ok {
		at := refused.Index
		if (at < 0 || at >= len(b.messages)) && len(b.messages) > 1 {
			f.suspectEnd, f.suspectLimit = b.end.seq, len(b.messages)/2
			return nil
		}
		at = min(max(at, 0), len(b.messages)-1)
		if at > 0 { // the sink took those before it
			f.refusals = 0
		}
		f.at, f.suspectEnd = b.before(at), 0
		parked, count, resumeAt = b.messages[at:at+1], 1, mark{f.at.seq + 1, f.at.state}
		f.refusals++
	} else if rejected, ok := errors.AsType[*sink.RejectedError](rejection); ok {
		count, f.refusals = min(max(rejected.Count, 1), count), 0
	}
	span := f.span(parked[0].Record.Seq, parked[len(parked)-1].Record.Seq+1)
	f.parking = &pendingPark{
		Parked: system.Parked{Span: span, Count: int64(count), Cause: f.source.Screen(rejection.Error())}, resumeAt: resumeAt,
		onlySinkRecords: !slices.ContainsFunc(parked, func(m sink.Message) bool { return !strings.HasPrefix(m.Record.Action, system.SinkPrefix) }),
	}
	return f.park(ctx)
}

// skip goes on after records that cannot be read or verified. To stop there
// would let one flipped byte keep all later events from the sink.
func (f *follower) skip(ctx context.Context, gap *follow.GapError) error {
	if f.gapSince.IsZero() {
		f.gapSince = time.Now()
	}
	if time.Since(f.gapSince) < gapTimeout {
		return gap
	}
	f.reader.Widen(ctx, gap)
	end := min(gap.End, f.end)
	f.parking = &pendingPark{Parked: system.Parked{Span: f.span(f.at.seq, end), Count: end - f.at.seq, Cause: gap.Error()}, resumeAt: mark{end, f.at.state}}
	return f.park(ctx)
}

// park moves past records only once the log says so (invariant 3).
func (f *follower) park(ctx context.Context) error {
	p := f.parking
	if !p.onlySinkRecords {
		if err := f.source.Record(ctx, p.Parked); err != nil {
			return fmt.Errorf("cannot record that seq %d is parked: %w", p.FirstSeq, err)
		}
		f.hub.logger.Warn("auditseal: a sink goes on without some records; `auditseal sink replay` sends them again",
			"sink", p.Sink, "first_seq", p.FirstSeq, "last_seq", p.LastSeq, "count", p.Count, "cause", p.Cause)
	}
	f.at, f.parking = p.resumeAt, nil
	f.publishParked(p)
	if f.refusals > maxRefusals {
		return fmt.Errorf("%w: %s", errRefusesAll, p.Cause)
	}
	return nil
}
