package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// CloseSegment closes the active segment even if it is damaged, so that it can be repaired
// while records go to the next.
func (s *Store) CloseSegment(ctx context.Context) error {
	return s.exclusively(ctx, func(w *writer) error {
		a := w.active
		if a == nil || a.size == 0 {
			return nil
		}
		// If the file has lost its name, only the handle reaches its records.
		_, err := a.file.Size()
		if errors.Is(err, disk.ErrReplaced) {
			intruder := fmt.Sprintf("%s/replaced-%d-%s", folder.SetAside, w.next, path.Base(a.name()))
			if err := errors.Join(w.fsys.Mkdir(folder.SetAside), w.fsys.Rename(a.name(), intruder)); err != nil {
				return err
			}
		}
		if !w.inDoubt && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, disk.ErrReplaced)) {
			w.commit.reset(w.next)
			w.inDoubt = true
		}
		if err := w.resolveDoubt(); err != nil {
			return fmt.Errorf("%w: %w", ErrNotAvailable, err)
		}
		_ = a.file.Close() // all of it is synced
		w.active = nil
		w.compressor.closeBefore(w.next)
		return nil
	})
}

// SegmentReplaced reports whether another file has taken the active segment's name. That
// stops the writer even if the file is a true copy, until [Store.CloseSegment].
func (s *Store) SegmentReplaced(ctx context.Context) bool {
	return errors.Is(s.exclusively(ctx, func(w *writer) (err error) {
		if w.active != nil {
			_, err = w.active.file.Size()
		}
		return err
	}), disk.ErrReplaced)
}

// ChangeClosed runs work while no closed segment is being compressed or removed.
func (s *Store) ChangeClosed(work func() error) error {
	s.compressor.mu.Lock()
	defer s.compressor.mu.Unlock()
	return work()
}
