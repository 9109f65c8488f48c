package store

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// Stats describe a store. The counts start at zero when it is opened.
type Stats struct {
	Size       int64
	KeyVersion int
	Stored     int64
	Repeated   int64
	Commits    int64
	Failed     int64
	Dropped    int64
	Queued     int

	// Events counts the stored records by [Outcomes], without the log's own.
	Events  [len(Outcomes)]int64
	Latency Latency
	// CheckpointAge is how long ago the checkpoint was last known to cover every record.
	CheckpointAge time.Duration
}

type counts struct {
	keyVersion, stored, repeated, commits, failed, dropped atomic.Int64
	// unflushed counts the drops that no Flush or Close has reported.
	unflushed atomic.Int64

	events  [len(Outcomes)]atomic.Int64
	latency histogram
	covered atomic.Int64 // on [Store.uptime]
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	covered := time.Duration(s.counts.covered.Load())
	stats := Stats{
		Size:       s.progress.current().End,
		KeyVersion: int(s.counts.keyVersion.Load()),
		Stored:     s.counts.stored.Load(),
		Repeated:   s.counts.repeated.Load(),
		Commits:    s.counts.commits.Load(),
		Failed:     s.counts.failed.Load(),
		Dropped:    s.counts.dropped.Load(),
		Queued:     s.queue.length(),

		Latency:       s.counts.latency.read(),
		CheckpointAge: s.uptime() - covered,
	}
	for i := range stats.Events {
		stats.Events[i] = s.counts.events[i].Load()
	}
	return stats
}

// progress tells followers how far the log is durable.
type progress struct {
	mu      sync.Mutex
	extent  segment.Extent
	last    record.Hash
	changed chan struct{} // made only when someone watches
	closed  bool
}

func (p *progress) current() segment.Extent {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.extent
}

func (p *progress) tip() (segment.Extent, record.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.extent, p.last
}

// watch returns a nil channel once the store is closed.
func (p *progress) watch() (segment.Extent, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changed == nil && !p.closed {
		p.changed = make(chan struct{})
	}
	return p.extent, p.changed
}

func (p *progress) publish(extent segment.Extent, last record.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.extent, p.last = extent, last
	p.notify()
}

func (p *progress) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.notify()
}

func (p *progress) notify() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}
