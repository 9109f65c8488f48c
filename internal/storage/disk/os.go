package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"
)

const (
	dirMode  = 0o700
	fileMode = 0o600
)

// A Dir is a real folder that this process has locked for writing.
type Dir struct {
	fs.FS
	path     string
	identity fs.FileInfo
	locks    []*flock.Flock
}

// OpenLocked creates a folder if need be, and locks it. If another writer holds it,
// the error wraps [ErrLocked].
func OpenLocked(path string) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := MakeDirectory(path); err != nil {
		return nil, err
	}
	if entries, err := os.ReadDir(path); err == nil && len(entries) == 0 {
		_ = os.Chmod(path, dirMode) // a mounted volume may belong to someone else
	}
	d := &Dir{FS: os.DirFS(path), path: path}
	if d.identity, err = os.Stat(path); err != nil {
		return nil, err
	}
	if err := d.lock(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// MakeDirectory creates a directory and its parents, durably, unless it exists.
func MakeDirectory(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return fmt.Errorf("%s is a file, and a folder is needed", path)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := MakeDirectory(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncDirectory(filepath.Dir(path))
}

// Path returns the folder's absolute path.
func (d *Dir) Path() string { return d.path }

// resolve returns the path of a name in the folder. It fails if the folder was moved or
// replaced, since the lock does not cover the new one.
func (d *Dir) resolve(name string) (string, error) {
	now, err := os.Stat(d.path)
	if err != nil || !os.SameFile(now, d.identity) {
		return "", fmt.Errorf("the folder %s was moved or removed while in use; put it back, or restart", d.path)
	}
	return filepath.Join(d.path, filepath.FromSlash(name)), nil
}

// OpenWrite implements [FS].
func (d *Dir) OpenWrite(name string) (File, error) {
	path, err := d.resolve(name)
	if err != nil {
		return nil, err
	}
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, fileMode)
	if err != nil {
		return nil, err
	}
	identity, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &osFile{File: f, identity: identity}, nil
}

// Mkdir implements [FS].
func (d *Dir) Mkdir(name string) error {
	path, err := d.resolve(name)
	if err != nil {
		return err
	}
	if err := os.Mkdir(path, dirMode); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// Rename implements [FS].
func (d *Dir) Rename(from, to string) error {
	path, err := d.resolve(from)
	if err != nil {
		return err
	}
	return os.Rename(path, filepath.Join(d.path, filepath.FromSlash(to)))
}

// Remove implements [FS].
func (d *Dir) Remove(name string) error {
	path, err := d.resolve(name)
	if err != nil {
		return err
	}
	return os.Remove(path)
}

// SyncDir implements [FS].
func (d *Dir) SyncDir(name string) error {
	path, err := d.resolve(name)
	if err != nil {
		return err
	}
	return SyncDirectory(path)
}

// SyncDirectory makes the names in a directory durable.
func SyncDirectory(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a directory
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

type osFile struct {
	*os.File
	identity fs.FileInfo
}

func (f *osFile) Size() (int64, error) {
	now, err := os.Stat(f.Name())
	if err != nil {
		return 0, err
	}
	if !os.SameFile(now, f.identity) {
		return 0, &fs.PathError{Op: "check", Path: f.Name(), Err: ErrReplaced}
	}
	return now.Size(), nil
}
