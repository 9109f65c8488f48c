package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// deliveryOverhead is what a write is charged for beyond its lines: mostly a goroutine.
const deliveryOverhead = 8 << 10

// A result is how a call ends: with refusals, or else with a receipt for each event.
type result struct {
	receipts []auditseal.Receipt
	refused  refusals
	err      error
}

func (r result) single() (auditseal.Receipt, error) {
	if r.refused != nil {
		return auditseal.Receipt{}, r.refused[0]
	}
	return r.receipts[0], r.err
}

// send starts a delivery once there is room, and waits for it while ctx lasts.
func (c *Client) send(ctx context.Context, p *encodedBatch) (r result) {
	defer func() {
		if errors.Is(r.err, auditseal.ErrFailed) { // only then can an attempt still arrive
			c.encoder.rememberTimes(p)
		}
	}()
	if p.refused != nil || len(p.ids) == 0 {
		return result{refused: p.refused}
	}
	if !c.beginCall() {
		return result{receipts: p.unconfirmed(), err: store.ErrClosed}
	}
	deadline := time.Now().Add(c.timeout)
	size := min(int64(cap(p.lines)+deliveryOverhead), c.queueSize) // a larger batch goes when it is alone
	if err := c.reserve(ctx, size, deadline); err != nil {
		c.deliveries.Done()
		return result{receipts: p.unconfirmed(), err: fmt.Errorf("%w: the client's queue is full: %w", auditseal.ErrNotAvailable, err)}
	}
	done := make(chan result, 1)
	go func() {
		defer c.deliveries.Done()
		delivered := c.deliver(p, deadline)
		c.queueSpace.Release(size)
		done <- delivered
	}()
	select {
	case r = <-done:
		return r
	case <-ctx.Done():
		return result{receipts: p.unconfirmed(), err: fmt.Errorf("%w: %w", auditseal.ErrFailed, context.Cause(ctx))}
	}
}

// reserve waits until size more bytes fit in the queue.
func (c *Client) reserve(ctx context.Context, size int64, deadline time.Time) error {
	if c.queueSpace.TryAcquire(size) { // even if ctx has ended
		return nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return c.queueSpace.Acquire(ctx, size)
}

// A delivery is the state of one batch across its attempts.
type delivery struct {
	// holder may have stored the batch already. It is preferred to the other
	// collectors until preferHolderUntil.
	holder            *collector
	preferHolderUntil time.Time
	// By collector: why it last failed, and whether to give up on it.
	causes  []error
	givenUp []bool
}

// deliver retries a batch, on one collector after another, until it is stored or refused
// or the deadline passes.
func (c *Client) deliver(p *encodedBatch, deadline time.Time) result {
	n := len(c.collectors)
	d := delivery{holder: c.holders.get(p.ids[0]), preferHolderUntil: deadline.Add(-c.timeout / 2), causes: make([]error, n), givenUp: make([]bool, n)}
	for class := classUntried; ; {
		next, at := d.choose(c.collectorsInOrder())
		if next == nil || !at.Before(deadline) {
			break
		}
		time.Sleep(time.Until(at))
		a := next.submit(p, class, deadline)
		switch a.verdict {
		case stored:
			c.holders.forget(p.ids[0])
			return result{receipts: a.receipts}
		case refused:
			c.holders.forget(p.ids[0])
			if d.holder == nil {
				return result{refused: a.refused}
			}
			// An InvalidError would say that nothing was stored.
			err := fmt.Errorf("%w: %s may hold an earlier attempt, and a later one was refused: %s",
				auditseal.ErrFailed, d.holder.name, a.refused.numbered().Error())
			return result{receipts: p.unconfirmed(), err: err}
		case otherInvalid:
			class = classValid
			continue
		case someInvalid:
			class = classAlone
			continue
		case expired:
			if d.causes[next.index] == nil {
				d.causes[next.index] = a.cause
			}
			continue
		case inDoubt:
			d.holder = next
			c.holders.put(p.ids[0], next)
		case denied:
			d.givenUp[next.index] = true
		case unavailable:
		}
		d.causes[next.index] = a.cause
		c.current.CompareAndSwap(next.index, (next.index+1)%int64(n))
	}
	kind := auditseal.ErrNotAvailable
	if d.holder != nil {
		kind = auditseal.ErrFailed
	}
	cause := errors.Join(d.causes...)
	if cause == nil {
		cause = context.DeadlineExceeded
	}
	return result{receipts: p.unconfirmed(), err: fmt.Errorf("%w: %w", kind, cause)}
}

// choose returns the collector to try next, and when. Only the one that holds
// an event can tell that it is a duplicate, so that one is worth waiting for.
func (d *delivery) choose(candidates []*collector) (next *collector, at time.Time) {
	now := time.Now()
	for _, candidate := range candidates {
		if d.givenUp[candidate.index] {
			continue
		}
		free, cause := candidate.nextRequestAt(now)
		if d.causes[candidate.index] == nil {
			d.causes[candidate.index] = cause
		}
		if candidate == d.holder && free.Before(d.preferHolderUntil) {
			return candidate, free
		}
		if next == nil || free.Before(at) {
			next, at = candidate, free
		}
	}
	return next, at
}

// collectorsInOrder lists the collectors, starting with the one in use.
func (c *Client) collectorsInOrder() []*collector {
	first := c.current.Load()
	if first == 0 {
		return c.collectors
	}
	return slices.Concat(c.collectors[first:], c.collectors[:first])
}
