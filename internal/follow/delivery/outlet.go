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

// An outlet is a route's sink, which the followers of several logs take turns at.
type outlet struct {
	sink.Route
	filter filter.Filter
	redact sensitive.Paths
	// acknowledges is asked once, since a sink that is stuck may answer nothing else.
	acknowledges bool
	replica      Replica // the sink, if it is one

	turn      chan struct{}
	busySince atomic.Pointer[time.Time]

	flight   flight
	failures int
	closed   bool
}

var validName = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func newOutlet(route sink.Route) (o *outlet, err error) {
	route.Format, route.Timeout = cmp.Or(route.Format, storedFormat), cmp.Or(route.Timeout, 30*time.Second)
	o = &outlet{Route: route, turn: make(chan struct{}, 1)}
	switch {
	case !validName().MatchString(o.Name):
		return nil, errors.New("a name is 1 to 64 letters, digits, - and _")
	case o.Name == ConfirmLog || o.Name == ConfirmAny:
		return nil, errors.New("that name has a meaning of its own in confirm; choose another")
	case o.Sink == nil:
		return nil, errors.New("the route has no Sink")
	case o.Timeout < 0:
		return nil, errors.New("the timeout is negative")
	}
	o.acknowledges = o.Sink.Acknowledges()
	o.replica, _ = o.Sink.(Replica)
	if o.filter, err = filter.Parse(o.Match); err != nil {
		return nil, fmt.Errorf("match: %w", err)
	}
	if o.redact, err = sensitive.ParseRedactions(o.Redact); err != nil {
		return nil, fmt.Errorf("redact: %w", err)
	}
	writer, err := render.New(o.Format, render.Options{})
	if err != nil {
		return nil, fmt.Errorf("format: %w", err)
	}
	if headed, ok := o.Sink.(sink.HeaderWriter); ok && writer.Header() != nil {
		headed.SetHeader(writer.Header())
	}
	return o, nil
}

// unfitToConfirm says why the outlet's word does not show that a record is held, or returns "".
func (o *outlet) unfitToConfirm() string {
	switch {
	case !o.acknowledges:
		return "it gets no acknowledgements"
	case len(o.filter) > 0:
		return "it has a match, so it does not get every record"
	case len(o.redact) > 0:
		return "it redacts, so it does not get whole records"
	}
	return ""
}

func (o *outlet) exclusively(ctx context.Context, work func() error) error {
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (o *outlet) close() error {
	o.closed = true
	return o.Sink.Close()
}

var errInterrupted = errors.New("the connection failed while another log's records were sent")

// deliver also tells the follower what is no longer in flight.
func (o *outlet) deliver(ctx context.Context, f *follower, batch []sink.Message) error {
	return o.exclusively(ctx, func() error {
		if o.closed {
			return errClosed
		}
		if f.failuresSeen != o.failures && len(f.inFlight) > 0 {
			f.failuresSeen = o.failures
			return errInterrupted
		}
		if len(batch) > 0 {
			o.flight.add(f, batch[0].Record.Seq, batch[len(batch)-1].Record.Seq)
			f.takeOff()
		}
		ctx, cancel := context.WithTimeout(ctx, o.Timeout)
		defer cancel()
		o.busySince.Store(new(time.Now()))
		err := o.Sink.Deliver(ctx, batch)
		o.busySince.Store(nil)
		if err != nil && !isVerdict(err) {
			o.failures++
		}
		f.failuresSeen = o.failures
		o.land(f)
		return err
	})
}

// land forgets the follower's batches that can no longer be lost.
func (o *outlet) land(f *follower) {
	oldest, flying := int64(0), false
	if streamer, ok := o.Sink.(sink.Streamer); ok {
		oldest, flying = streamer.InFlight()
	}
	if !flying {
		o.flight = slices.Delete(o.flight, 0, len(o.flight))
	} else if !o.flight.trim(oldest) {
		return
	}
	switch own, some := o.flight.oldestOf(f, oldest); {
	case f.failuresSeen != o.failures:
	case !some:
		f.inFlight = f.inFlight[:0]
	default:
		for len(f.inFlight) > 1 && f.inFlight[1].seq <= own {
			f.inFlight = f.inFlight[1:]
		}
	}
}

// isVerdict reports whether the destination has judged the records, rather than failed.
func isVerdict(err error) bool {
	_, refused := errors.AsType[*sink.RefusedError](err)
	_, rejected := errors.AsType[*sink.RejectedError](err)
	return refused || rejected
}
