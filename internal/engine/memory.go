package engine

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	defaultMemoryBudget = 32 << 20
	trimInterval        = 100 * time.Millisecond
)

// A memoryLog has no folder. Its records wait, compressed, for the sinks.
//
// A timer notices when the budget is exceeded. That alone refuses nothing: from
// then on each append makes room first, and is refused only if unconfirmed
// records still fill the budget.
type memoryLog struct {
	files  *disk.Memory
	budget int64
	store  *store.Store
	stream *delivery.Stream

	overBudget atomic.Bool
	mu         sync.Mutex // held while room is made
	fullAt     *backlog   // nil unless the last append was refused
}

// A backlog holds the two positions that must move before a full log can have room:
// how far the sinks have confirmed, and how far the segments can be compressed.
type backlog struct{ confirmed, closed int64 }

func newMemoryLog(budget int64, opts *store.Options) *memoryLog {
	m := &memoryLog{files: &disk.Memory{Discard: folder.TreeFile}, budget: cmp.Or(budget, defaultMemoryBudget)}
	opts.SegmentSize, opts.SegmentAge = m.budget/8, -1
	return m
}

// checkRoom refuses an append if unconfirmed records fill the budget. It may be called on nil.
func (m *memoryLog) checkRoom() error {
	if m == nil || !m.overBudget.Load() {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := backlog{m.stream.Confirmed(), m.store.ClosedBefore()}
	if m.fullAt == nil || *m.fullAt != now {
		m.fullAt = nil
		m.makeRoom()
		now.confirmed = m.stream.Confirmed() // compressing takes a while
		if !m.overBudget.Load() || m.unconfirmedBytes(now) <= m.budget {
			return nil
		}
		m.fullAt = &now
	}
	return fmt.Errorf("%w: %s of records are waiting in memory for a sink", store.ErrNotAvailable, units.FormatSize(m.budget))
}

// unconfirmedBytes returns the size of the segments that hold no confirmed record.
// It leaves out one that is waiting to be compressed, whose size is not known yet.
func (m *memoryLog) unconfirmedBytes(at backlog) (total int64) {
	listing, _ := segment.List(m.files) // memory does not fail
	for i, info := range listing.Segments {
		active := i == len(listing.Segments)-1 && info.First >= at.closed
		if info.First >= at.confirmed && (info.Compressed || active) {
			size, _ := info.Size(m.files)
			total += size
		}
	}
	return total
}

// makeRoom compresses what it can, and then forgets the oldest confirmed records
// until the rest fits the budget. The caller holds m.mu.
func (m *memoryLog) makeRoom() {
	if m.files.Bytes() > m.budget {
		m.overBudget.Store(true) // so that appends wait, and cannot outrun compression
		m.store.CompressClosed()
		listing, _ := segment.List(m.files) // memory does not fail
		confirmed := m.stream.Confirmed()
		for _, kept := range listing.Segments {
			if kept.First > confirmed || m.store.RemoveBefore(kept.First) != nil || m.files.Bytes() <= m.budget {
				break
			}
		}
	}
	m.overBudget.Store(m.files.Bytes() > m.budget)
}

func (m *memoryLog) trim() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.makeRoom()
}

// trimUntil makes room at intervals, until ctx ends or done returns true.
func (m *memoryLog) trimUntil(ctx context.Context, done func() bool) {
	ticker := time.NewTicker(trimInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		m.trim()
		if done() {
			return
		}
	}
}
