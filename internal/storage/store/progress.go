package store

import (
	"sync"

	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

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

// watch returns the extent, and a channel that is closed when it changes. The
// channel is nil once the store is closed.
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

// notify wakes the watchers. The caller holds mu.
func (p *progress) notify() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}
