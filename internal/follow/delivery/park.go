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
	// gapPatience lets the writer put back a segment that was deleted under it.
	gapPatience = 750 * time.Millisecond
	// After freeRefusals in a row the fault is hardly the records', so the sink
	// counts as failing, and pauses for up to refusalPause. It does not stop, or
	// anyone who can cause that many bad events could keep all later ones from it.
	freeRefusals = 20
	refusalPause = time.Second
)

var errRefusesAll = errors.New("it refuses one record after another, and each is parked")

// triage is a follower's state while it deals with records that cannot be delivered.
type triage struct {
	// Before suspectEnd lies a record that was refused, and batches have only suspectLimit.
	suspectEnd   int64
	suspectLimit int
	refusals     int // since the last message that was accepted
	gapSince     time.Time
	parking      *parking
}

// A parking is decided, and waits for its record.
type parking struct {
	system.Parked
	then mark
	// ofParkings says that it is about such records only, so that recording it would never end.
	ofParkings bool
}

func (t *triage) limit(seq int64) int {
	if t.refusals > freeRefusals {
		return 1
	}
	if seq < t.suspectEnd {
		return t.suspectLimit
	}
	return batchRecords
}

// heed acts on a destination's verdict about f.batch.
func (f *follower) heed(ctx context.Context, verdict error) error {
	b := &f.batch
	parked, count, then := b.messages, len(b.messages), b.end
	if refused, ok := errors.AsType[*sink.RefusedError](verdict); ok {
		at := refused.Index
		if (at < 0 || at >= len(b.messages)) && len(b.messages) > 1 {
			f.suspectEnd, f.suspectLimit = b.end.seq, len(b.messages)/2
			return nil
		}
		if at = min(max(at, 0), len(b.messages)-1); at > 0 {
			f.refusals = 0
		}
		f.at, f.suspectEnd = b.before(at), 0
		parked, count, then = b.messages[at:at+1], 1, mark{f.at.seq + 1, f.at.state}
		f.refusals++
	} else if rejected, ok := errors.AsType[*sink.RejectedError](verdict); ok {
		count, f.refusals = min(max(rejected.Count, 1), count), 0
	}
	span := f.span(parked[0].Record.Seq, parked[len(parked)-1].Record.Seq+1)
	f.parking = &parking{
		Parked: system.Parked{Span: span, Count: int64(count), Cause: f.source.Screen(verdict.Error())}, then: then,
		ofParkings: !slices.ContainsFunc(parked, func(m sink.Message) bool { return !strings.HasPrefix(m.Record.Action, system.SinkPrefix) }),
	}
	return f.park(ctx)
}

// skip goes on after records that cannot be read or verified. To stop there
// would let one flipped byte keep all later events from the sink.
func (f *follower) skip(ctx context.Context, gap *follow.GapError) error {
	if f.gapSince.IsZero() {
		f.gapSince = time.Now()
	}
	if time.Since(f.gapSince) < gapPatience {
		return gap
	}
	f.reader.Widen(ctx, gap)
	end := min(gap.End, f.end)
	f.parking = &parking{Parked: system.Parked{Span: f.span(f.at.seq, end), Count: end - f.at.seq, Cause: gap.Error()}, then: mark{end, f.at.state}}
	return f.park(ctx)
}

// park moves past records only once the log says so.
func (f *follower) park(ctx context.Context) error {
	p := f.parking
	if !p.ofParkings {
		if err := f.source.Record(ctx, p.Parked); err != nil {
			return fmt.Errorf("cannot record that seq %d is parked: %w", p.FirstSeq, err)
		}
		f.hub.logger.Warn("auditseal: a sink goes on without some records; `auditseal sink replay` sends them again",
			"sink", p.Sink, "first_seq", p.FirstSeq, "last_seq", p.LastSeq, "count", p.Count, "cause", p.Cause)
	}
	f.at, f.parking = p.then, nil
	f.showParked(p)
	if f.refusals > freeRefusals {
		return fmt.Errorf("%w: %s", errRefusesAll, p.Cause)
	}
	return nil
}
