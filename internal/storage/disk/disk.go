// Package disk is the seam between a log and its folder, so that tests can fail
// any file operation and cut the power.
//
// [Dir] is the real folder, locked for one writer, and [Memory] serves a log without one.
// The package also has the one implementation of atomic file replacement.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"path"
)

// An FS is a log folder. Names are relative and use slashes. A change to a
// directory is durable after SyncDir, and a file's content after its Sync.
type FS interface {
	// Open returns files that also implement [io.ReaderAt].
	fs.FS
	// OpenWrite opens a file to read and write, and creates it if need be.
	OpenWrite(name string) (File, error)
	// Mkdir creates a directory unless it exists.
	Mkdir(name string) error
	Rename(from, to string) error
	Remove(name string) error
	SyncDir(name string) error
}

// A File is open for reading and writing.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	// Sync makes the content durable. After an error, what was written since
	// the last Sync may be lost even if a later Sync succeeds.
	Sync() error
	// Size returns the size. It fails with [fs.ErrNotExist] or [ErrReplaced]
	// if the file's name no longer leads to it.
	Size() (int64, error)
}

// ErrReplaced reports that another file has taken the name of an open one.
var ErrReplaced = errors.New("it was replaced by another file")

// Update opens a file, lets change work on it, and syncs it.
func Update(fsys FS, name string, change func(File) error) error {
	f, err := fsys.OpenWrite(name)
	if err != nil {
		return err
	}
	return syncAndClose(f, change(f))
}

// syncAndClose closes f, and syncs it first unless writing it failed with err.
func syncAndClose(f interface {
	io.Closer
	Sync() error
}, err error) error {
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Rewrite makes the file end with data, which starts at offset.
func Rewrite(f File, offset int64, data []byte) error {
	if _, err := f.WriteAt(data, offset); err != nil {
		return err
	}
	return f.Truncate(offset + int64(len(data)))
}

// RemoveDurably removes a file durably. That it is gone already is no error.
func RemoveDurably(fsys FS, name string) error {
	if err := fsys.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// Exists reports whether fsys has something called name.
func Exists(fsys fs.FS, name string) (bool, error) {
	_, err := fs.Stat(fsys, name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
