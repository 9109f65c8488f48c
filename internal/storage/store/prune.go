package store

import (
	"context"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Prune commits a pruning record, and then removes the segments before firstKept.
// If the disk refuses the record it calls makeRoom, and tries again before any
// other event can take that room.
func (s *Store) Prune(ctx context.Context, record line.Draft, firstKept int64, makeRoom func()) error {
	err := s.exclusively(ctx, func(w *writer) error {
		attempt := func() error {
			var b batch
			b.add(&record, false)
			return inOrder(w.prepare, w.opts.BeforeCommit, func() error { return w.writeBatch(&b) }, w.settle)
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
	return s.RemoveBefore(firstKept) // invariant 9
}

// RemoveBefore removes the segments that end before firstKept, and records
// nothing. Outside this package it is only for a log that is kept in memory.
func (s *Store) RemoveBefore(firstKept int64) error {
	s.compressor.mu.Lock()
	defer s.compressor.mu.Unlock()
	return segment.RemoveBefore(s.fsys, firstKept)
}

// FinishPruning removes the segments that an interrupted pruning left. It verifies
// the pruning record first (invariant 9), but only if there are any.
func (s *Store) FinishPruning() error {
	standing, err := folder.ReadPolicy(s.fsys)
	if err != nil || standing.Pruned.FirstSeq == 0 {
		return err
	}
	listing, err := segment.List(s.fsys)
	if err != nil || listing.First() >= standing.Pruned.FirstSeq {
		return err
	}
	if standing, err = folder.VerifyPolicy(s.fsys); err != nil {
		return err
	}
	return s.RemoveBefore(standing.Pruned.FirstSeq)
}
