package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
)

// partialPrefix starts the name of a file that [Replace] has not finished.
const partialPrefix = ".partial-"

// ErrFolderNotSynced reports that [Install] put a complete file in place, but
// that a power cut could still undo the rename.
var ErrFolderNotSynced = errors.New("its folder could not be synced")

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
	return commit(fsys, partial, name, err)
}

// Install is [Replace] for a path outside a log's folder. The caller creates
// partial, an empty file in the same directory as name, and so chooses its
// temporary name and its mode. Install closes it, and renames or removes it.
func Install(partial *os.File, name string, fill func(io.Writer) error) error {
	return commit(hostPaths{}, partial.Name(), filepath.ToSlash(name), syncAndClose(partial, fill(partial)))
}

// A renamer is the part of an [FS] that commit needs.
type renamer interface {
	Rename(from, to string) error
	Remove(name string) error
	SyncDir(name string) error
}

// commit ends an atomic write. If partial was written and synced without error,
// it takes the final name, and the directory is synced so that the rename
// survives a power cut. Otherwise it is removed, and name is left as it was.
func commit(fsys renamer, partial, name string, writeErr error) error {
	err := writeErr
	if err == nil {
		err = fsys.Rename(partial, name)
	}
	if err != nil {
		_ = fsys.Remove(partial) // a leftover wastes space, but nothing reads it
		return err
	}
	return fsys.SyncDir(path.Dir(name))
}

// hostPaths is the renamer for the operating system's own paths.
type hostPaths struct{}

func (hostPaths) Rename(from, to string) error { return os.Rename(from, to) }
func (hostPaths) Remove(name string) error     { return os.Remove(name) }

func (hostPaths) SyncDir(name string) error {
	if err := SyncDirectory(name); err != nil {
		return fmt.Errorf("the file is complete, but %w: %w", ErrFolderNotSynced, err)
	}
	return nil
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
