package delivery

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/sink"
)

// A Source is a log to deliver.
type Source struct {
	Log *store.Store
	// Closed stands in for Log, which is then nil, if the log is a predecessor.
	Closed    *follow.Closed
	FS        disk.FS
	Render    render.Options
	Protected privacy.Reader
	// Record appends a system record, and waits for no sink.
	Record func(context.Context, system.Detail) error
	// Screen takes the secrets out of what a destination said.
	Screen func(string) string
	// Side marks a side log.
	Side bool
}

// A growingLog is what a follower asks of a log.
type growingLog interface {
	follow.Log
	Public() *keys.Public
	Extent() (segment.Extent, <-chan struct{})
}

func (s *Source) log() growingLog {
	if s.Closed != nil {
		return s.Closed
	}
	return s.Log
}

// A Replica is a sink that speaks for one log, and so needs more of it than
// records. Its batches are whole commits, and it gets no side log or predecessor.
type Replica interface {
	sink.Sink
	// Attach is called before Deliver.
	Attach(*Source)
}

// A Stream is one log on its way to all of a hub's sinks.
type Stream struct {
	hub       *Hub
	source    *Source
	followers []*follower // under the hub's lock
	cancel    context.CancelFunc
	running   sync.WaitGroup
}

// Follow starts to deliver a log.
func (h *Hub) Follow(source Source) *Stream {
	s := &Stream{hub: h, source: &source, cancel: func() {}}
	h.lifecycleMu.Lock()
	defer h.lifecycleMu.Unlock()
	if !h.closed {
		s.createFollowers()
		s.start()
		h.streams = append(h.streams, s)
	}
	return s
}

// Leave ends the delivery of a log, whatever is left.
func (s *Stream) Leave() {
	s.hub.lifecycleMu.Lock()
	defer s.hub.lifecycleMu.Unlock()
	s.stop()
	s.hub.update(func() {
		for _, f := range s.followers {
			f.published.Next = f.published.sent // what is in flight can no longer be sent again
		}
	})
	s.hub.streams = slices.DeleteFunc(s.hub.streams, func(other *Stream) bool { return other == s })
}

func (s *Stream) id() string { return s.source.log().Public().Log }

func (s *Stream) end() int64 {
	extent, _ := s.source.log().Tip()
	return extent.End
}

// createFollowers makes a follower for each destination, at its saved position.
func (s *Stream) createFollowers() {
	var followers []*follower
	for _, d := range s.hub.destinations {
		if d.replica != nil && (s.source.Side || s.source.Closed != nil) {
			continue
		} else if d.replica != nil {
			d.replica.Attach(s.source)
		}
		listing, _ := segment.List(s.source.FS) // without it the start is seq 0, and reading reports the rest
		position, err := readPosition(s.source.FS, d.Name, s.id(), listing.First(), s.end())
		if err != nil {
			s.hub.logger.Warn("auditseal: a sink starts again from the oldest record", "sink", d.Name, "cause", err)
		}
		f := s.newFollower(d, mark{position.Next, []byte(position.State)})
		f.published.Position, f.published.Failing = position, false
		followers = append(followers, f)
	}
	s.hub.update(func() { s.followers = followers })
}

func (s *Stream) start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	for _, f := range s.followers {
		s.running.Go(func() {
			f.saveIfDue() // from now on, any process that prunes knows of the sink
			f.run(ctx)
		})
	}
}

func (s *Stream) stop() {
	s.cancel()
	s.running.Wait()
}

// Save writes the sinks' positions now.
func (s *Stream) Save() {
	s.hub.lifecycleMu.Lock()
	defer s.hub.lifecycleMu.Unlock()
	for _, f := range s.followers {
		f.savePosition()
	}
}

// savePositions saves the final positions. The followers must be stopped.
func (s *Stream) savePositions() {
	for _, f := range s.followers {
		_ = f.dest.exclusively(context.Background(), func() error { f.dest.releaseAcked(f); return nil })
		s.hub.update(f.publishPosition)
		f.savePosition()
	}
}

// Status describes each sink's progress in this log.
func (s *Stream) Status() (all []sink.Status) {
	end := s.end()
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, f := range s.followers {
		status := f.published.status(f.dest.Name, end)
		status.ParkedCount = f.published.parked
		all = append(all, status)
	}
	return all
}

var errBehind = errors.New("a sink is behind")

// Drain waits until every sink has been sent the whole log, and reports whether that happened in time.
func (s *Stream) Drain(ctx context.Context, waiter Waiter) bool {
	return s.hub.waitUntil(ctx, waiter, func() (bool, error) {
		end := s.end()
		if slices.ContainsFunc(s.followers, func(f *follower) bool { return f.published.sent < end }) {
			return false, errBehind
		}
		return true, nil
	}) == nil
}
