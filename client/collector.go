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

// A collector is the client's queue for one address. It combines the batches of concurrent
// calls into requests, and backs off after a failure. mu guards the fields below it.
type collector struct {
	*endpoint
	index    int64
	timeout  time.Duration   // of one request
	lifetime context.Context // ends when the client is closed
	probes   singleflight.Group

	mu         sync.Mutex
	queue      []*attempt
	senders    int
	readyUntil time.Time
	failures   int // in a row
	retryAt    time.Time
	lastErr    error // why it is backing off
}

// A batchClass says which batches may share a request: those of the same class, unless
// that is classAlone. A collector refuses a whole request for one invalid event, so
// batches that have been through such a refusal are kept apart.
type batchClass int

const (
	// classUntried batches have not been in a refused request.
	classUntried batchClass = iota
	// classValid batches were refused only for another's invalid event. If they
	// mixed with untried ones again, a stream of those could starve them.
	classValid
	// classAlone batches go one to a request, to find out which is invalid.
	classAlone
)

// An attempt is one try at sending a batch to one collector. done receives its result
// once.
type attempt struct {
	*encodedBatch
	class batchClass
	done  chan attemptResult
}

// submit queues one attempt and waits for its result, until the deadline at most. An
// attempt that is still queued by then was never sent; any other is in doubt.
func (c *collector) submit(p *encodedBatch, class batchClass, deadline time.Time) attemptResult {
	t := &attempt{encodedBatch: p, class: class, done: make(chan attemptResult, 1)}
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

// sendQueued sends requests until the queue is empty. Up to maxRequests goroutines run it
// at once.
func (c *collector) sendQueued() {
	for attempts := c.nextRequest(); attempts != nil; attempts = c.nextRequest() {
		var body []byte
		for _, t := range attempts {
			body = append(body, t.lines...)
		}
		r := c.request(http.MethodPost, eventsPath, body)
		answers := r.results(attempts)
		switch first := answers[0]; {
		case first.cause != nil:
			c.recordFailure(first.cause, r.retryAfter)
		case first.verdict == stored && first.receipts[0].Log != "":
			c.recordSuccess()
		}
		for i, t := range attempts {
			t.done <- answers[i]
		}
	}
}

// nextRequest takes the attempts for one request off the queue. During a backoff it fails
// them all instead, so that their callers can try another collector. If it returns nil,
// the calling goroutine no longer counts as a sender and must end.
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
	attempts, size := []*attempt{c.queue[0]}, len(c.queue[0].lines)
	c.queue = slices.DeleteFunc(c.queue, func(t *attempt) bool {
		joins := t != attempts[0] && t.class == attempts[0].class && t.class != classAlone && size+len(t.lines) <= maxSharedBytes
		if joins {
			attempts, size = append(attempts, t), size+len(t.lines)
		}
		return joins || t == attempts[0]
	})
	return attempts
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

// recordFailure starts or extends a backoff. retryAfter is the collector's own
// Retry-After, or 0.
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

// nextRequestAt returns when a request may be sent. If that is later than now, it also
// returns the failure that caused the backoff.
func (c *collector) nextRequestAt(now time.Time) (time.Time, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Before(c.retryAt) {
		return c.retryAt, c.lastErr
	}
	return now, nil
}

// ready returns nil if the collector answered well just now, or passes a probe. Concurrent
// callers share one probe.
func (c *collector) ready(ctx context.Context) error {
	now := time.Now()
	if _, lastErr := c.nextRequestAt(now); lastErr != nil {
		return lastErr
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
