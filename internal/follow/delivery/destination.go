package delivery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/sink"
)

// A destination is a route and its sink, shared by the followers of several logs.
type destination struct {
	sink.Route
	filter filter.Filter
	redact sensitive.Paths
	// acknowledges is asked once, since a sink that is stuck may answer nothing else.
	acknowledges bool
	replica      Replica // the sink, if it is one

	// turn is held during each call to the sink (invariant 5). It guards inFlight,
	// failures and closed.
	turn      chan struct{}
	busySince atomic.Pointer[time.Time] // nil unless Deliver is running

	inFlight inFlightQueue
	failures int
	closed   bool
}

var validName = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func newDestination(route sink.Route) (d *destination, err error) {
	route.Format, route.Timeout = cmp.Or(route.Format, storedFormat), cmp.Or(route.Timeout, 30*time.Second)
	d = &destination{Route: route, turn: make(chan struct{}, 1)}
	switch {
	case !validName().MatchString(d.Name):
		return nil, errors.New("a name is 1 to 64 letters, digits, - and _")
	case d.Name == ConfirmLog || d.Name == ConfirmAny:
		return nil, errors.New("that name has a meaning of its own in confirm; choose another")
	case d.Sink == nil:
		return nil, errors.New("the route has no Sink")
	case d.Timeout < 0:
		return nil, errors.New("the timeout is negative")
	}
	d.acknowledges = d.Sink.Acknowledges()
	d.replica, _ = d.Sink.(Replica)
	if d.filter, err = filter.Parse(d.Match); err != nil {
		return nil, fmt.Errorf("match: %w", err)
	}
	if d.redact, err = sensitive.ParseRedactions(d.Redact); err != nil {
		return nil, fmt.Errorf("redact: %w", err)
	}
	writer, err := render.New(d.Format, render.Options{})
	if err != nil {
		return nil, fmt.Errorf("format: %w", err)
	}
	if headed, ok := d.Sink.(sink.HeaderWriter); ok && writer.Header() != nil {
		headed.SetHeader(writer.Header())
	}
	return d, nil
}

// whyCannotConfirm says why the sink's answer does not show that it holds a
// record, or returns "".
func (d *destination) whyCannotConfirm() string {
	switch {
	case !d.acknowledges:
		return "it gets no acknowledgements"
	case len(d.filter) > 0:
		return "it has a match, so it does not get every record"
	case len(d.redact) > 0:
		return "it redacts, so it does not get whole records"
	}
	return ""
}

func (d *destination) exclusively(ctx context.Context, work func() error) error {
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *destination) close() error {
	d.closed = true
	return d.Sink.Close()
}

var errInterrupted = errors.New("the connection failed while another log's records were sent")

// deliver sends a follower's batch, and releases what is no longer in flight. It
// fails at once if another follower's call has failed meanwhile, since that may
// have lost this one's batches too.
func (d *destination) deliver(ctx context.Context, f *follower, batch []sink.Message) error {
	return d.exclusively(ctx, func() error {
		if d.closed {
			return errClosed
		}
		if f.failuresSeen != d.failures && len(f.inFlight) > 0 {
			f.failuresSeen = d.failures
			return errInterrupted
		}
		if len(batch) > 0 {
			d.inFlight.add(f, batch[0].Record.Seq, batch[len(batch)-1].Record.Seq)
			f.markInFlight()
		}
		ctx, cancel := context.WithTimeout(ctx, d.Timeout)
		defer cancel()
		d.busySince.Store(new(time.Now()))
		err := d.Sink.Deliver(ctx, batch)
		d.busySince.Store(nil)
		if err != nil && !isRejection(err) {
			d.failures++
		}
		f.failuresSeen = d.failures
		d.releaseAcked(f)
		return err
	})
}

// releaseAcked forgets the follower's batches that can no longer be lost.
func (d *destination) releaseAcked(f *follower) {
	oldest, pending := int64(0), false
	if streamer, ok := d.Sink.(sink.Streamer); ok {
		oldest, pending = streamer.InFlight()
	}
	if !pending {
		d.inFlight = slices.Delete(d.inFlight, 0, len(d.inFlight))
	} else if !d.inFlight.trim(oldest) {
		return
	}
	switch own, some := d.inFlight.oldestOf(f, oldest); {
	case f.failuresSeen != d.failures: // they may be lost rather than acknowledged
	case !some:
		f.inFlight = f.inFlight[:0]
	default:
		for len(f.inFlight) > 1 && f.inFlight[1].seq <= own {
			f.inFlight = f.inFlight[1:]
		}
	}
}

// isRejection reports whether the destination has judged the records, rather than failed.
func isRejection(err error) bool {
	_, refused := errors.AsType[*sink.RefusedError](err)
	_, rejected := errors.AsType[*sink.RejectedError](err)
	return refused || rejected
}
