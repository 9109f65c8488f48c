package store

import (
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A compressor is the state of the goroutine that compresses closed segments.
type compressor struct {
	wake   chan struct{}
	closed atomic.Int64 // segments that start before this seq take no more records
	mu     sync.Mutex   // held while closed segments are replaced or removed
}

// closeBefore marks the segments that start before seq as closed, and wakes the
// goroutine.
func (c *compressor) closeBefore(seq int64) {
	c.closed.Store(seq)
	signal(c.wake)
}

// ClosedBefore returns the seq after the last segment that takes no more records.
func (s *Store) ClosedBefore() int64 { return s.compressor.closed.Load() }

func (s *Store) compressLoop() {
	for {
		select {
		case <-s.compressor.wake:
			s.CompressClosed()
		case <-s.stop:
			return
		}
	}
}

// CompressClosed returns once the closed segments are compressed. A failure is only
// logged: the segment is just as valid uncompressed, and the next roll or Open tries again.
func (s *Store) CompressClosed() {
	s.compressor.mu.Lock()
	defer s.compressor.mu.Unlock()
	closed := s.compressor.closed.Load()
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
