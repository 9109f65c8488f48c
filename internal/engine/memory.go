package engine

import (
	"cmp"
	"context"
	"fmt"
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
type memoryLog struct {
	files  *disk.Memory
	budget int64
	store  *store.Store
	stream *delivery.Stream
	full   atomic.Bool
}

func newMemoryLog(budget int64, opts *store.Options) *memoryLog {
	m := &memoryLog{files: &disk.Memory{Discard: folder.TreeFile}, budget: cmp.Or(budget, defaultMemoryBudget)}
	opts.SegmentSize, opts.SegmentAge = m.budget/8, -1
	return m
}

// checkRoom may be called on nil.
func (m *memoryLog) checkRoom() error {
	if m == nil || !m.full.Load() {
		return nil
	}
	return fmt.Errorf("%w: %s of records are waiting in memory for a sink", store.ErrNotAvailable, units.FormatSize(m.budget))
}

// trim forgets the oldest records that are confirmed, until the rest fits the budget.
func (m *memoryLog) trim() {
	if m.files.Bytes() > m.budget {
		listing, _ := segment.List(m.files) // memory does not fail
		confirmed := m.stream.Confirmed()
		for _, kept := range listing.Segments {
			if kept.First > confirmed || m.store.RemoveBefore(kept.First) != nil || m.files.Bytes() <= m.budget {
				break
			}
		}
	}
	m.full.Store(m.files.Bytes() > m.budget)
}

// trimUntil also asks done, at each turn.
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
