package disk

import (
	"errors"
	"io/fs"
	"syscall"
)

// Sync uses fdatasync, which skips the write of timestamps that fsync would add.
func (f *osFile) Sync() error {
	for {
		switch err := syscall.Fdatasync(int(f.Fd())); {
		case err == nil:
			return nil
		case !errors.Is(err, syscall.EINTR):
			return &fs.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
		}
	}
}
