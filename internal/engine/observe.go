package engine

import (
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// Now reads the clock that the log stamps its records by.
func (e *Engine) Now() time.Time { return e.now() }

// Folder returns the log's folder, for a follower that keeps its place there, or nil if there is none.
func (e *Engine) Folder() disk.FS {
	if e.memory != nil {
		return nil
	}
	return e.dir
}

// FreeSpace returns the bytes that the log could still write on its volume.
func (e *Engine) FreeSpace() (int64, error) {
	if dir, ok := e.dir.(*disk.Dir); ok {
		return dir.Free()
	}
	return 0, errors.ErrUnsupported
}
