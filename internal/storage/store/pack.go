package store

import (
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

type packer struct {
	wake   chan struct{}
	closed atomic.Int64 // segments that start before this seq take no more records
	mu     sync.Mutex   // held while closed segments are replaced or removed
}

func (p *packer) closeBefore(seq int64) {
	p.closed.Store(seq)
	signal(p.wake)
}

// ClosedBefore returns the seq after the last segment that takes no more records.
func (s *Store) ClosedBefore() int64 { return s.packer.closed.Load() }

func (s *Store) packLoop() {
	for {
		select {
		case <-s.packer.wake:
			s.CompressClosed()
		case <-s.stop:
			return
		}
	}
}

// CompressClosed returns once the closed segments are compressed. One that it cannot
// pack is left as it is: it is as valid plain, and the next roll or open tries again.
func (s *Store) CompressClosed() {
	s.packer.mu.Lock()
	defer s.packer.mu.Unlock()
	closed := s.packer.closed.Load()
	listing, err := segment.List(s.fsys)
	if err != nil {
		s.opts.Logger.Warn("auditseal: cannot list the segments to compress", "error", err)
	}
	for _, info := range listing.Segments {
		if !info.Plain || info.First >= closed {
			continue
		}
		if err := segment.Compress(s.fsys, info); err != nil {
			s.opts.Logger.Warn("auditseal: cannot compress a closed segment", "file", info.PlainName(), "error", err)
		}
	}
}
