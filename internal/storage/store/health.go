package store

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
)

// probeInterval keeps callers that ask all the time from hammering a failed disk.
const probeInterval = 100 * time.Millisecond

// health is what can be known of the writer without waiting for its turn.
type health struct {
	failure atomic.Pointer[error]
	// busySince is when the running commit began, on [Store.uptime], or 0.
	busySince atomic.Int64

	mu     sync.Mutex
	probe  Ticket
	probed time.Duration
}

// uptime is a monotonic clock that is never 0.
func (s *Store) uptime() time.Duration { return max(time.Since(s.opened), 1) }

// Err returns why the next commit is likely to fail or be late, or nil. It never waits.
func (s *Store) Err() error {
	select {
	case <-s.stop:
		return ErrClosed
	default:
	}
	if err := s.OldCopy(); err != nil {
		return fmt.Errorf("%w: %w", ErrNotAvailable, err)
	}
	if since := s.health.busySince.Load(); since != 0 && s.opts.Timeout > 0 {
		if busy := s.uptime() - time.Duration(since); busy > s.opts.Timeout {
			return fmt.Errorf("%w: the disk has not answered for %v", ErrNotAvailable, busy.Round(time.Millisecond))
		}
	}
	if failure := s.health.failure.Load(); failure != nil {
		return fmt.Errorf("%w: %w", ErrNotAvailable, *failure)
	}
	return nil
}

// Ready is like Err, but after a failure it first tries to write again. Otherwise
// callers that ask before they write would never learn that the disk is back.
func (s *Store) Ready(ctx context.Context) error {
	if err := s.Err(); err == nil || s.health.failure.Load() == nil {
		return err
	}
	if probe, err := s.startProbe(); err == nil {
		_, _ = probe.Wait(ctx) // Err reports the outcome
	}
	return s.Err()
}

// startProbe submits an empty commit, or returns the ticket of a recent one.
func (s *Store) startProbe() (_ Ticket, err error) {
	h := &s.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.probe == (Ticket{}) || s.uptime()-h.probed >= probeInterval {
		s.queue.probe.Store(true)
		noWait, cancel := context.WithCancel(context.Background())
		cancel() // with a full queue, the next commit is the probe
		h.probe, err = s.Submit(noWait)
		h.probed = s.uptime()
	}
	return h.probe, err
}

// noteOutage gives a commit without events something to write, since only a
// write shows that writing works.
func (w *writer) noteOutage() {
	if w.queue.probe.Swap(false) && w.lastError != nil && len(w.notices) == 0 && w.dropped.Count == 0 {
		w.notices = append(w.notices, system.Resumed{Cause: w.lastError.Error()})
	}
}
