package store

import (
	"context"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// RecordPruning commits a pruning record. If the policy state depends on a record
// before firstKept, it restates that state first.
// If the disk refuses the record it calls makeRoom, and tries again before any
// other event can take that room.
func (s *Store) RecordPruning(ctx context.Context, record line.Draft, firstKept int64, makeRoom func()) error {
	err := s.exclusively(ctx, func(w *writer) error {
		attempt := func() error {
			var b batch
			b.add(&record, false)
			restate := func() error {
				state := w.CachedPolicy()
				if state.Doubt != nil || state.Since >= firstKept {
					return state.Doubt
				}
				return w.restate(state.Policy)
			}
			return inOrder(w.prepare, w.opts.BeforeCommit, restate, func() error { return w.writeBatch(&b) }, w.settle)
		}
		if attempt() == nil {
			return nil
		}
		makeRoom()
		return attempt()
	})
	if err != nil {
		return fmt.Errorf("record the pruning: %w", err)
	}
	return nil
}

// RemoveBefore removes the segments that end before firstKept, and records
// nothing. Unless the log is kept in memory, the caller must keep invariant 9.
func (s *Store) RemoveBefore(firstKept int64) error {
	s.compressor.mu.Lock()
	defer s.compressor.mu.Unlock()
	return segment.RemoveBefore(s.fsys, firstKept)
}

// Remove is [Store.RemoveBefore] for exactly these segments, oldest first.
func (s *Store) Remove(segments []segment.Info) error {
	return s.ChangeClosed(func() error { return segment.Remove(s.fsys, segments) })
}
