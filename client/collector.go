package client

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/auditseal/auditseal/internal/util/backoff"
)

const (
	// With two requests under way, one is read while the other is synced.
	// Calls that arrive meanwhile share the next.
	maxRequests = 2
	// maxSharedBytes bounds a request that several calls share, below what proxies commonly allow.
	maxSharedBytes = 512 << 10

	// readyCacheTime is how long Ready trusts a good answer without asking again.
	readyCacheTime = time.Second
)

var retryPolicy = backoff.Policy{First: 20 * time.Millisecond, Max: time.Second}

// A collector gathers parcels into requests for one address, and rests it after a failure.
type collector struct {
	*endpoint
	index    int64
	timeout  time.Duration   // of a request
	lifetime context.Context // ends when the client is closed
	probes   singleflight.Group

	mu         sync.Mutex
	queue      []*attempt
	senders    int
	readyUntil time.Time
	failures   int // in a row
	retryAt    time.Time
	lastErr    error // why it rests
}

// A batchClass is the parcels that may share a request.
type batchClass int

const (
	classUntried batchClass = iota
	// Those that a collector found no fault with keep to themselves, or a
	// stream of invalid events could hold them back for good.
	classValid
	classAlone
)

// A attempt is one attempt at a parcel.
type attempt struct {
	*encodedBatch
	class batchClass
	done  chan attemptResult
}

// submit makes one attempt, which ends by the deadline.
func (c *collector) submit(p *encodedBatch, with batchClass, deadline time.Time) attemptResult {
	t := &attempt{encodedBatch: p, class: with, done: make(chan attemptResult, 1)}
	c.mu.Lock()
	c.queue = append(c.queue, t)
	if c.senders < maxRequests {
		c.senders++
		go c.sendQueued()
	}
	c.mu.Unlock()
	select {
	case a := <-t.done:
		return a
	case <-time.After(time.Until(deadline)):
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a := attemptResult{verdict: inDoubt, cause: fmt.Errorf("%s: no answer: %w", c.name, context.DeadlineExceeded)}
	if i := slices.Index(c.queue, t); i >= 0 {
		c.queue, a.verdict = slices.Delete(c.queue, i, i+1), expired
	}
	select {
	case a = <-t.done:
	default:
	}
	return a
}

func (c *collector) sendQueued() {
	for tickets := c.nextRequest(); tickets != nil; tickets = c.nextRequest() {
		var body []byte
		for _, t := range tickets {
			body = append(body, t.lines...)
		}
		r := c.request(http.MethodPost, eventsPath, body)
		answers := r.results(tickets)
		switch first := answers[0]; {
		case first.cause != nil:
			c.recordFailure(first.cause, r.retryAfter)
		case first.verdict == stored && first.receipts[0].Log != "":
			c.recordSuccess()
		}
		for i, t := range tickets {
			t.done <- answers[i]
		}
	}
}

// nextRequest returns the tickets of the next request. With none, the sender is done.
func (c *collector) nextRequest() []*attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.retryAt) {
		for _, t := range c.queue {
			t.done <- attemptResult{verdict: unavailable, cause: c.lastErr}
		}
		c.queue = nil
	}
	if len(c.queue) == 0 {
		c.senders--
		return nil
	}
	tickets, size := []*attempt{c.queue[0]}, len(c.queue[0].lines)
	c.queue = slices.DeleteFunc(c.queue, func(t *attempt) bool {
		joins := t != tickets[0] && t.class == tickets[0].class && t.class != classAlone && size+len(t.lines) <= maxSharedBytes
		if joins {
			tickets, size = append(tickets, t), size+len(t.lines)
		}
		return joins || t == tickets[0]
	})
	return tickets
}

func (c *collector) request(method, path string, body []byte) *reply {
	ctx, cancel := context.WithTimeout(c.lifetime, c.timeout)
	defer cancel()
	return c.roundTrip(ctx, method, path, body)
}

func (c *collector) recordSuccess() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failures, c.readyUntil = 0, time.Now().Add(readyCacheTime)
}

func (c *collector) recordFailure(cause error, retryAfter time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failures++
	pause := retryPolicy.Pause(c.failures)
	// Retry-After gets some jitter too, since every client is given the same one.
	if until := time.Now().Add(max(pause, retryAfter+pause/2)); until.After(c.retryAt) {
		c.retryAt = until
	}
	c.lastErr, c.readyUntil = cause, time.Time{}
}

// nextRequestAt returns when a request may go, and why that is later than now.
func (c *collector) nextRequestAt(now time.Time) (time.Time, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Before(c.retryAt) {
		return c.retryAt, c.lastErr
	}
	return now, nil
}

func (c *collector) ready(ctx context.Context) error {
	now := time.Now()
	if _, trouble := c.nextRequestAt(now); trouble != nil {
		return trouble
	}
	c.mu.Lock()
	good := now.Before(c.readyUntil)
	c.mu.Unlock()
	if good {
		return nil
	}
	select {
	case probed := <-c.probes.DoChan("", func() (any, error) { return nil, c.probe() }):
		return probed.Err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// probe asks whether the collector can record, and then, with a request that
// holds no event, whether it would for this client.
func (c *collector) probe() error {
	r := c.request(http.MethodGet, readyPath, nil)
	if r.status == http.StatusOK {
		r = c.request(http.MethodPost, eventsPath, nil)
		if r.status == http.StatusOK && r.body.Receipts != nil || r.status == http.StatusBadRequest && r.body.Error != "" {
			c.recordSuccess()
			return nil
		}
	}
	cause := r.cause()
	c.recordFailure(cause, r.retryAfter)
	return cause
}
