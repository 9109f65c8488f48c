package disk

import (
	"errors"
	"io"
	"io/fs"
	"path"
)

// Sub returns the folder dir of fsys, which need not exist yet.
func Sub(fsys FS, dir string) FS { return subFS{fsys, dir} }

type subFS struct {
	parent FS
	dir    string
}

func (s subFS) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	return s.parent.Open(path.Join(s.dir, name))
}

func (s subFS) OpenWrite(name string) (File, error) {
	return s.parent.OpenWrite(path.Join(s.dir, name))
}
func (s subFS) Mkdir(name string) error   { return s.parent.Mkdir(path.Join(s.dir, name)) }
func (s subFS) Remove(name string) error  { return s.parent.Remove(path.Join(s.dir, name)) }
func (s subFS) SyncDir(name string) error { return s.parent.SyncDir(path.Join(s.dir, name)) }

func (s subFS) Rename(from, to string) error {
	return s.parent.Rename(path.Join(s.dir, from), path.Join(s.dir, to))
}

// MkdirAll creates a directory and those above it, durably.
func MkdirAll(fsys FS, dir string) error {
	if dir == "." {
		return nil
	}
	if err := MkdirAll(fsys, path.Dir(dir)); err != nil {
		return err
	}
	if err := fsys.Mkdir(dir); err != nil {
		return err
	}
	return fsys.SyncDir(path.Dir(dir))
}

// RemoveAll removes a file, or a directory with all in it. That it is gone already is no error.
func RemoveAll(fsys FS, name string) error {
	info, err := fs.Stat(fsys, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil && info.IsDir() {
		var entries []fs.DirEntry
		entries, err = fs.ReadDir(fsys, name)
		for _, entry := range entries {
			if child := path.Join(name, entry.Name()); entry.IsDir() {
				err = errors.Join(err, RemoveAll(fsys, child))
			} else { // which does not follow a link
				err = errors.Join(err, fsys.Remove(child))
			}
		}
	}
	if err != nil {
		return err
	}
	return RemoveDurably(fsys, name)
}

// CopyFile copies the file with a name to the same name in another folder, atomically and durably.
func CopyFile(to FS, from fs.FS, name string) error {
	source, err := from.Open(name)
	if err != nil {
		return err
	}
	defer source.Close()
	if err := MkdirAll(to, path.Dir(name)); err != nil {
		return err
	}
	return Replace(to, ".", name, func(w io.Writer) error {
		_, err := io.CopyBuffer(w, struct{ io.Reader }{source}, make([]byte, 1<<20))
		return err
	})
}
