package client

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"
)

const (
	// With two requests under way, one is read while the other is synced.
	// Calls that arrive meanwhile share the next.
	maxRequests = 2
	// maxShared bounds a request that several calls share, below what proxies commonly allow.
	maxShared = 512 << 10

	shortestRest, longestRest = 20 * time.Millisecond, time.Second
	trustedFor                = time.Second // a good answer, by Ready
)

// A collector gathers parcels into requests for one address, and rests it after a failure.
type collector struct {
	*endpoint
	index   int64
	timeout time.Duration   // of a request
	open    context.Context // ends when the client is closed
	probes  singleflight.Group

	mu        sync.Mutex
	queue     []*ticket
	senders   int
	goodUntil time.Time
	rest      time.Duration // the last, which doubles with each failure
	restUntil time.Time
	trouble   error // why it rests
}

// A company is the parcels that may share a request.
type company int

const (
	untried company = iota
	// Those that a collector found no fault with keep to themselves, or a
	// stream of invalid events could hold them back for good.
	faultless
	alone
)

// A ticket is one attempt at a parcel.
type ticket struct {
	*parcel
	company company
	answer  chan answer
}

// submit makes one attempt, which ends by the deadline.
func (c *collector) submit(p *parcel, with company, deadline time.Time) answer {
	t := &ticket{parcel: p, company: with, answer: make(chan answer, 1)}
	c.mu.Lock()
	c.queue = append(c.queue, t)
	if c.senders < maxRequests {
		c.senders++
		go c.drain()
	}
	c.mu.Unlock()
	select {
	case a := <-t.answer:
		return a
	case <-time.After(time.Until(deadline)):
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a := answer{verdict: inDoubt, cause: fmt.Errorf("%s: no answer: %w", c.name, context.DeadlineExceeded)}
	if i := slices.Index(c.queue, t); i >= 0 {
		c.queue, a.verdict = slices.Delete(c.queue, i, i+1), late
	}
	select {
	case a = <-t.answer:
	default:
	}
	return a
}

func (c *collector) drain() {
	for tickets := c.take(); tickets != nil; tickets = c.take() {
		var body []byte
		for _, t := range tickets {
			body = append(body, t.lines...)
		}
		r := c.request(http.MethodPost, eventsPath, body)
		answers := r.answers(tickets)
		switch first := answers[0]; {
		case first.cause != nil:
			c.failed(first.cause, r.retryAfter)
		case first.verdict == stored && first.receipts[0].Log != "":
			c.succeeded()
		}
		for i, t := range tickets {
			t.answer <- answers[i]
		}
	}
}

// take returns the tickets of the next request. With none, the sender is done.
func (c *collector) take() []*ticket {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.restUntil) {
		for _, t := range c.queue {
			t.answer <- answer{verdict: unavailable, cause: c.trouble}
		}
		c.queue = nil
	}
	if len(c.queue) == 0 {
		c.senders--
		return nil
	}
	tickets, size := []*ticket{c.queue[0]}, len(c.queue[0].lines)
	c.queue = slices.DeleteFunc(c.queue, func(t *ticket) bool {
		joins := t != tickets[0] && t.company == tickets[0].company && t.company != alone && size+len(t.lines) <= maxShared
		if joins {
			tickets, size = append(tickets, t), size+len(t.lines)
		}
		return joins || t == tickets[0]
	})
	return tickets
}

func (c *collector) request(method, path string, body []byte) *reply {
	ctx, cancel := context.WithTimeout(c.open, c.timeout)
	defer cancel()
	return c.exchange(ctx, method, path, body)
}

func (c *collector) succeeded() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rest, c.goodUntil = 0, time.Now().Add(trustedFor)
}

func (c *collector) failed(cause error, retryAfter time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rest = min(max(2*c.rest, shortestRest), longestRest)
	// The random part keeps many clients from coming back together.
	if until := time.Now().Add(max(retryAfter, c.rest/2) + rand.N(c.rest/2)); until.After(c.restUntil) {
		c.restUntil = until
	}
	c.trouble, c.goodUntil = cause, time.Time{}
}

// freeAt returns when a request may go, and why that is later than now.
func (c *collector) freeAt(now time.Time) (time.Time, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Before(c.restUntil) {
		return c.restUntil, c.trouble
	}
	return now, nil
}

func (c *collector) ready(ctx context.Context) error {
	now := time.Now()
	if _, trouble := c.freeAt(now); trouble != nil {
		return trouble
	}
	c.mu.Lock()
	good := now.Before(c.goodUntil)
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
			c.succeeded()
			return nil
		}
	}
	cause := r.cause()
	c.failed(cause, r.retryAfter)
	return cause
}
