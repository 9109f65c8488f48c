package store

import (
	"bytes"
	"context"
	"io/fs"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// checkpointInterval is half of the second within which a checkpoint is promised,
// which leaves the other half for writing it.
const checkpointInterval = 500 * time.Millisecond

// A checkpointer holds the newest durable checkpoint.
type checkpointer struct {
	mu     sync.Mutex // held from reading the tree to writing the file, so that it never goes back (invariant 5)
	newest tree.Checkpoint
}

func (s *Store) checkpointLoop() {
	ticker := time.NewTicker(checkpointInterval)
	defer ticker.Stop()
	for failing, ticks := false, 1; ; ticks++ {
		select {
		case <-ticker.C:
		case <-s.stop:
			return
		}
		_, err := s.Checkpoint(context.Background())
		if err != nil && !failing {
			s.opts.Logger.Error("auditseal: cannot renew the checkpoint", "error", err)
		}
		failing = err != nil
		if !failing && ticks%headInterval == 0 {
			s.savePolicyHead()
		}
	}
}

// Checkpoint returns a durable checkpoint that covers every receipt so far.
func (s *Store) Checkpoint(ctx context.Context) (tree.Checkpoint, error) {
	c := &s.checkpoints
	c.mu.Lock()
	defer c.mu.Unlock()
	asked := int64(s.uptime())
	if c.newest.Size == s.progress.current().End {
		s.counters.covered.Store(asked)
		return c.newest, s.restoreCheckpoint()
	}
	var head tree.Frontier
	err := s.exclusively(ctx, func(w *writer) (err error) {
		head, err = w.head()
		return err
	})
	if err == nil {
		err = s.saveCheckpoint(&head)
	}
	if err == nil {
		s.counters.covered.Store(asked)
	}
	return c.newest, err
}

// restoreCheckpoint writes the newest checkpoint again if the file no longer holds it. Under
// an older copy, readers would not miss the newest records. The caller must hold checkpoints.mu.
func (s *Store) restoreCheckpoint() error {
	newest := s.checkpoints.newest.Note
	if stored, err := fs.ReadFile(s.fsys, folder.Checkpoint); err == nil && bytes.Equal(stored, newest) {
		return nil
	}
	return disk.WriteFile(s.fsys, folder.Checkpoint, newest)
}

// head returns a copy of the tree, and hands over the nodes that are not saved
// yet. It extends the journals first (invariant 5), so a crash cannot explain a
// journal that lacks a record under the checkpoint.
func (w *writer) head() (tree.Frontier, error) {
	if err := w.extendJournals(); err != nil {
		return tree.Frontier{}, err
	}
	w.growTree()
	head := w.frontier.Clone()
	head.Finished, w.frontier.Finished = w.frontier.Finished, nil
	return head, nil
}

// saveCheckpoint signs and stores head. Once Open has returned, the caller must
// hold checkpoints.mu.
func (s *Store) saveCheckpoint(head *tree.Frontier) error {
	if err := folder.SaveNodes(s.fsys, head.Finished); err != nil {
		s.opts.Logger.Warn("auditseal: cannot store tree hashes; they will be computed when needed", "error", err)
	}
	checkpoint, err := tree.SignCheckpoint(head, s.identity)
	if err == nil {
		err = disk.WriteFile(s.fsys, folder.Checkpoint, checkpoint.Note)
	}
	if err == nil {
		s.checkpoints.newest = checkpoint
	}
	return err
}

// Snapshot returns the log as of a checkpoint that covers every receipt so far,
// and the integrity key that is in force at its end.
func (s *Store) Snapshot(ctx context.Context) (log folder.Snapshot, key *keys.Integrity, err error) {
	log.FS = s.fsys
	for err == nil && (key == nil || log.History.LastSeq() >= log.Checkpoint.Size) { // the key may rotate between the two steps
		if log.Checkpoint, err = s.Checkpoint(ctx); err != nil {
			break
		}
		err = s.exclusively(ctx, func(w *writer) error {
			key, log.History, log.Extent = w.key, s.Keys(), s.progress.current()
			return nil
		})
	}
	return log, key, err
}
