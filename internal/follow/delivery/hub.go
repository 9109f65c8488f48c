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

	// lifecycleMu is held while followers are started or stopped.
	lifecycleMu sync.Mutex
	closed      bool

	// mu guards destinations, changed, and the followers' published progress (invariant 6).
	mu           sync.Mutex
	destinations []*destination
	streams      []*Stream
	changed      chan struct{} // made only when someone waits
}

// New checks the routes against the policy. The hub owns their sinks, even if it fails.
func New(routes []sink.Route, policy Policy, logger *slog.Logger) (h *Hub, err error) {
	h = &Hub{policy: policy, logger: logger, closing: make(chan struct{})}
	h.hurry = sync.OnceFunc(func() { close(h.closing) })
	h.destinations, err = h.newDestinations(routes)
	return h, err
}

func (h *Hub) newDestinations(routes []sink.Route) (destinations []*destination, err error) {
	for _, route := range routes {
		d, problem := newDestination(route)
		if slices.ContainsFunc(destinations, func(other *destination) bool { return strings.EqualFold(other.Name, route.Name) }) {
			problem = errors.New("another sink has that name; give each its own")
		}
		if problem != nil {
			return nil, errors.Join(fmt.Errorf("sink %q: %w", route.Name, problem), CloseRoutes(routes))
		}
		if warning := d.filter.Warning(); warning != nil {
			h.logger.Warn("auditseal: a sink's match may not mean what it should", "sink", d.Name, "because", warning)
		}
		destinations = append(destinations, d)
	}
	if err := h.policy.check(destinations); err != nil {
		return nil, errors.Join(err, CloseRoutes(routes))
	}
	return destinations, nil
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

// Replace swaps all the sinks for those that open returns. A sink with the name of
// an old one continues from its position. If Replace fails, the old ones go on.
// Nothing is delivered while open runs, since a new sink may take an old one's
// file.
func (h *Hub) Replace(open func() ([]sink.Route, error)) error {
	h.lifecycleMu.Lock()
	defer h.lifecycleMu.Unlock()
	if h.closed {
		return errClosed
	}
	for _, s := range h.streams {
		s.stop()
	}
	var destinations []*destination
	routes, err := open()
	if err == nil {
		destinations, err = h.newDestinations(routes)
	}
	if err == nil {
		h.closeSinks()
		h.update(func() { h.destinations = destinations })
	}
	for _, s := range h.streams {
		if err == nil {
			s.createFollowers()
		}
		s.start()
	}
	return err
}

var errClosed = errors.New("the log is closed")

// closeSinks stops the followers, closes the sinks and saves the positions, in
// that order: only a closed streamer can say what arrived.
func (h *Hub) closeSinks() {
	for _, s := range h.streams {
		s.stop()
	}
	for _, d := range h.destinations {
		if err := d.exclusively(context.Background(), d.close); err != nil {
			h.logger.Warn("auditseal: cannot close a sink", "sink", d.Name, "error", err)
		}
	}
	for _, s := range h.streams {
		s.savePositions()
	}
}

// Close stops all delivery, whatever is left.
func (h *Hub) Close() {
	h.lifecycleMu.Lock()
	defer h.lifecycleMu.Unlock()
	if !h.closed {
		h.closeSinks()
		h.update(func() { h.closed = true })
	}
}

// Reopen passes a SIGHUP on to the sinks that care.
func (h *Hub) Reopen(ctx context.Context) (err error) {
	h.lifecycleMu.Lock()
	defer h.lifecycleMu.Unlock()
	for _, d := range h.destinations {
		if reopener, ok := d.Sink.(sink.Reopener); ok && !h.closed {
			if failure := d.exclusively(ctx, reopener.Reopen); failure != nil {
				err = errors.Join(err, fmt.Errorf("sink %s: %w", d.Name, failure))
			}
		}
	}
	return err
}

// Hurry shortens the pauses between attempts, since the log is about to close.
func (h *Hub) Hurry() { h.hurry() }

// update makes a change under the lock, and wakes those in waitUntil.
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

// waitUntil calls check under the lock, again after each update, until it reports
// that it is done. It returns check's last error.
func (h *Hub) waitUntil(ctx context.Context, waiter Waiter, check func() (done bool, err error)) error {
	for {
		h.mu.Lock()
		done, err := check()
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
