// Package disk is the seam between a log and its folder, so that tests can fail
// any file operation and cut the power.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"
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

const partialPrefix = ".partial-"

// WriteFile replaces a file atomically and durably.
func WriteFile(fsys FS, name string, data []byte) error {
	return Replace(fsys, path.Dir(name), name, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Replace is [WriteFile] for content that fill streams. The file is built in
// the directory scratch.
func Replace(fsys FS, scratch, name string, fill func(io.Writer) error) error {
	partial := path.Join(scratch, partialPrefix+path.Base(name))
	err := Update(fsys, partial, func(f File) error {
		if err := f.Truncate(0); err != nil {
			return err
		}
		return fill(io.NewOffsetWriter(f, 0))
	})
	if err == nil {
		err = fsys.Rename(partial, name)
	}
	if err != nil {
		_ = fsys.Remove(partial) // or else by RemovePartial
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// Update opens a file, lets change work on it, and syncs it.
func Update(fsys FS, name string, change func(File) error) error {
	f, err := fsys.OpenWrite(name)
	if err != nil {
		return err
	}
	if err = change(f); err == nil {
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

// RemovePartial removes what an interrupted [Replace] left in dir.
func RemovePartial(fsys FS, dir string) error {
	entries, err := fs.ReadDir(fsys, dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), partialPrefix) {
			err = errors.Join(err, fsys.Remove(path.Join(dir, entry.Name())))
		}
	}
	return err
}

// Exists reports whether fsys has something called name.
func Exists(fsys fs.FS, name string) (bool, error) {
	_, err := fs.Stat(fsys, name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
