// Package client records audit events in a collector, `auditseal serve`, with
// the calls and the errors of an embedded [auditseal.Log].
//
//	audit, err := client.New(client.Options{Addresses: []string{"https://audit.example.com:7420"}, Token: token})
//	...
//	receipt, err := audit.Append(ctx, auditseal.Event{Action: "invoice.void", Outcome: auditseal.Success})
//
// Concurrent calls share requests, and a lone call never waits for a timer.
// A request that fails is sent again, byte for byte, so that a collector
// stores each event once. Nothing is kept on disk.
package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/engine/operation"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// A Client sends events to one of its collectors.
// Its methods may be called from any goroutine.
type Client struct {
	encoder *encoder
	timeout time.Duration

	collectors []*collector
	current    atomic.Int64           // the index of the one to try first
	holders    recentByID[*collector] // by event id: the collector that may hold an unconfirmed write

	queueSpace *semaphore.Weighted // bytes; bounds the writes under way
	queueSize  int64

	mu             sync.Mutex
	closed         bool
	deliveries     sync.WaitGroup
	cancelRequests context.CancelFunc
}

// New checks the options and returns a client, which has not connected yet.
// Call [Client.Ready] to learn at startup whether address and token are right.
func New(opts Options) (*Client, error) {
	c, err := opts.newClient()
	if err != nil {
		return nil, fmt.Errorf("audit client: %w", err)
	}
	return c, nil
}

// Append records an event, and returns once a collector has signed and synced it.
//
// An error is an [*auditseal.InvalidError]; or wraps [auditseal.ErrNotAvailable],
// if no collector can have stored the event; or else [auditseal.ErrFailed].
// After ErrFailed the receipt holds only the EventID to send again with.
//
// An event without an ID gets one, and its time, before the first attempt, and
// keeps that time if this client sends it again after ErrFailed. Any other with an
// ID and no Time gets the collector's, so that a later call is a duplicate.
//
// The end of ctx ends the wait, not the write, which goes on for [Options.Timeout].
func (c *Client) Append(ctx context.Context, event auditseal.Event) (auditseal.Receipt, error) {
	return c.send(ctx, c.encoder.encode(event)).single()
}

// AppendBatch is Append for several events, which are stored in order with no
// other caller's between them. If any is invalid, none is stored, and the
// error joins an [*auditseal.InvalidError] for each.
func (c *Client) AppendBatch(ctx context.Context, events []auditseal.Event) ([]auditseal.Receipt, error) {
	r := c.send(ctx, c.encoder.encode(events...))
	if r.refused != nil {
		return nil, r.refused.numbered()
	}
	return r.receipts, r.err
}

// Do runs an operation only if it can be audited, as [auditseal.Log.Do] does.
func (c *Client) Do(ctx context.Context, event auditseal.Event, run func(ctx context.Context, result *auditseal.Event) error) error {
	return operation.Recorder{
		Attempt: func(ctx context.Context, event auditseal.Event) (err error) {
			p := c.encoder.encode(event)
			if p.refused == nil {
				err = c.Ready(ctx)
			}
			if err == nil {
				_, err = c.send(ctx, p).single()
			}
			return err
		},
		Outcome: func(ctx context.Context, event auditseal.Event) error {
			_, err := c.Append(ctx, event)
			return err
		},
	}.Do(ctx, event, run)
}

// Ready returns nil if a collector could record an event from this client now.
// Otherwise the error wraps [auditseal.ErrNotAvailable], and the operation to
// be audited should be refused.
//
// It sends nothing within a second of a good answer. After that it asks each
// collector once, on behalf of all callers.
func (c *Client) Ready(ctx context.Context) error {
	if !c.beginCall() {
		return store.ErrClosed
	}
	defer c.deliveries.Done()
	var causes []error
	for _, candidate := range c.collectorsInOrder() {
		err := candidate.ready(ctx)
		if err == nil {
			c.current.Store(candidate.index)
			return nil
		}
		causes = append(causes, err)
		if ctx.Err() != nil {
			break
		}
	}
	return fmt.Errorf("%w: %w", auditseal.ErrNotAvailable, errors.Join(causes...))
}

// Digest returns what this client stores for an [auditseal.Digest] of value,
// to search for. It fails without [Options.DigestKey].
func (c *Client) Digest(value []byte) (string, error) {
	if c.encoder.digestKey == nil {
		return "", errors.New(noDigestKey)
	}
	return c.encoder.digestKey.Digest(value), nil
}

// Close waits for the writes under way, for [Options.Timeout] at most, and
// closes the connections. Later calls fail with [auditseal.ErrNotAvailable].
func (c *Client) Close() error {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.deliveries.Wait()
	c.cancelRequests()
	for _, each := range c.collectors {
		each.transport.CloseIdleConnections()
	}
	return nil
}

// beginCall counts a delivery that Close must wait for, unless it is too late.
func (c *Client) beginCall() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.deliveries.Add(1)
	}
	return !c.closed
}
