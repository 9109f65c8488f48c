// Package delivery takes a log's records to its sinks.
//
// The log is the queue. Each sink has a follower, which reads the log at its
// own pace, verifies what it read, and keeps its position in the log's folder.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/auditseal/auditseal/sink"
)

const maxSeq = math.MaxInt64

// A Hub is a set of sinks, and the logs that they follow.
type Hub struct {
	policy  Policy
	logger  *slog.Logger
	closing chan struct{}
	hurry   func()

	// arranging is held while followers are started or stopped.
	arranging sync.Mutex
	closed    bool

	mu      sync.Mutex
	outlets []*outlet
	streams []*Stream
	changed chan struct{} // made only when someone waits
}

// New checks the routes against the policy. The hub owns their sinks, even if it fails.
func New(routes []sink.Route, policy Policy, logger *slog.Logger) (h *Hub, err error) {
	h = &Hub{policy: policy, logger: logger, closing: make(chan struct{})}
	h.hurry = sync.OnceFunc(func() { close(h.closing) })
	h.outlets, err = h.newOutlets(routes)
	return h, err
}

func (h *Hub) newOutlets(routes []sink.Route) (outlets []*outlet, err error) {
	for _, route := range routes {
		o, problem := newOutlet(route)
		if slices.ContainsFunc(outlets, func(other *outlet) bool { return strings.EqualFold(other.Name, route.Name) }) {
			problem = errors.New("another sink has that name; give each its own")
		}
		if problem != nil {
			return nil, errors.Join(fmt.Errorf("sink %q: %w", route.Name, problem), CloseRoutes(routes))
		}
		outlets = append(outlets, o)
	}
	if err := h.policy.check(outlets); err != nil {
		return nil, errors.Join(err, CloseRoutes(routes))
	}
	return outlets, nil
}

// CloseRoutes closes sinks that no hub will use.
func CloseRoutes(routes []sink.Route) (err error) {
	for _, route := range routes {
		if route.Sink != nil {
			err = errors.Join(err, route.Sink.Close())
		}
	}
	return err
}

// Replace puts other sinks in the place of all. One with the name of an old
// one goes on from its position. If it fails, the old ones go on.
// Nothing is delivered while open runs, since a new sink may take an old one's file.
func (h *Hub) Replace(open func() ([]sink.Route, error)) error {
	h.arranging.Lock()
	defer h.arranging.Unlock()
	if h.closed {
		return errClosed
	}
	for _, s := range h.streams {
		s.stop()
	}
	var outlets []*outlet
	routes, err := open()
	if err == nil {
		outlets, err = h.newOutlets(routes)
	}
	if err == nil {
		h.retire()
		h.update(func() { h.outlets = outlets })
	}
	for _, s := range h.streams {
		if err == nil {
			s.arrange()
		}
		s.start()
	}
	return err
}

var errClosed = errors.New("the log is closed")

// retire stops the followers and closes the sinks. Only then can a streamer
// say what arrived.
func (h *Hub) retire() {
	for _, s := range h.streams {
		s.stop()
	}
	for _, o := range h.outlets {
		if err := o.exclusively(context.Background(), o.close); err != nil {
			h.logger.Warn("auditseal: cannot close a sink", "sink", o.Name, "error", err)
		}
	}
	for _, s := range h.streams {
		s.savePositions()
	}
}

// Close stops all delivery, whatever is left.
func (h *Hub) Close() {
	h.arranging.Lock()
	defer h.arranging.Unlock()
	if !h.closed {
		h.retire()
		h.update(func() { h.closed = true })
	}
}

// Reopen passes a SIGHUP on to the sinks that care.
func (h *Hub) Reopen(ctx context.Context) (err error) {
	h.arranging.Lock()
	defer h.arranging.Unlock()
	for _, o := range h.outlets {
		if reopener, ok := o.Sink.(sink.Reopener); ok && !h.closed {
			if failure := o.exclusively(ctx, reopener.Reopen); failure != nil {
				err = errors.Join(err, fmt.Errorf("sink %s: %w", o.Name, failure))
			}
		}
	}
	return err
}

// Hurry shortens the pauses between attempts, since the log is about to close.
func (h *Hub) Hurry() { h.hurry() }

func (h *Hub) update(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
}

// A Waiter waits for a channel to be closed, but not for ever.
type Waiter interface {
	Await(ctx context.Context, done <-chan struct{}) error
}

// until asks look, under the lock, whenever a follower has moved, until that
// says that it is done. It returns look's last error.
func (h *Hub) until(ctx context.Context, waiter Waiter, look func() (done bool, err error)) error {
	for {
		h.mu.Lock()
		done, err := look()
		if done || h.closed {
			h.mu.Unlock()
			return err
		}
		if h.changed == nil {
			h.changed = make(chan struct{})
		}
		changed := h.changed
		h.mu.Unlock()
		if ended := waiter.Await(ctx, changed); ended != nil {
			return fmt.Errorf("%w: %w", ended, err)
		}
	}
}
