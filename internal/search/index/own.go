package index

import (
	"errors"
	"io/fs"
	"os"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// An OwnFolder is a [Folder] for a process that does not hold the log's lock.
type OwnFolder struct {
	fs.FS
	root *os.Root
}

// OpenOwn opens the log folder at path, unless it is a copy without private
// keys, which is evidence, or another user's, who could not replace the files.
func OpenOwn(path string) (*OwnFolder, error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	for _, name := range []string{".", folder.Private} {
		if info, err := root.Stat(name); err != nil || !isOwn(info) {
			return nil, errors.Join(errors.New("the log is not this user's own"), err, root.Close())
		}
	}
	return &OwnFolder{FS: root.FS(), root: root}, nil
}

func isOwn(info fs.FileInfo) bool {
	uid, known := disk.Owner(info)
	return known && uid == os.Geteuid()
}

// Close releases the folder.
func (f *OwnFolder) Close() error { return f.root.Close() }

// Mkdir implements [Folder].
func (f *OwnFolder) Mkdir(name string) error {
	if err := f.root.Mkdir(name, 0o700); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// Write implements [Folder].
func (f *OwnFolder) Write(name string, data []byte) error { return f.root.WriteFile(name, data, 0o600) }

// Rename implements [Folder].
func (f *OwnFolder) Rename(from, to string) error { return f.root.Rename(from, to) }

// Remove implements [Folder].
func (f *OwnFolder) Remove(name string) error { return f.root.Remove(name) }
