package index

import (
	"errors"
	"io/fs"
	"os"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// An OwnedFolder is a [Folder] for a process that does not hold the log's lock.
type OwnedFolder struct {
	fs.FS
	root *os.Root
}

// OpenOwned opens the log folder at path for repairing its index. It refuses a copy without
// private keys, which is evidence and must not change. It also refuses another user's folder,
// since that user could not replace the files written here.
func OpenOwned(path string) (*OwnedFolder, error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	for _, name := range []string{".", folder.Private} {
		if info, err := root.Stat(name); err != nil || !isOwned(info) {
			return nil, errors.Join(errors.New("the log is not this user's own"), err, root.Close())
		}
	}
	return &OwnedFolder{FS: root.FS(), root: root}, nil
}

func isOwned(info fs.FileInfo) bool {
	uid, known := disk.Owner(info)
	return known && uid == os.Geteuid()
}

// Close releases the folder.
func (f *OwnedFolder) Close() error { return f.root.Close() }

// Mkdir implements [Folder].
func (f *OwnedFolder) Mkdir(name string) error {
	if err := f.root.Mkdir(name, 0o700); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// Write implements [Folder].
func (f *OwnedFolder) Write(name string, data []byte) error {
	return f.root.WriteFile(name, data, 0o600)
}

// Rename implements [Folder].
func (f *OwnedFolder) Rename(from, to string) error { return f.root.Rename(from, to) }

// Remove implements [Folder].
func (f *OwnedFolder) Remove(name string) error { return f.root.Remove(name) }
