package folder

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// The names that only a backup has.
const (
	// Backup marks a folder as a backup, which no writer opens.
	Backup = "backup.json"
	// Encrypted stands in for [Private] in a backup that is encrypted.
	Encrypted = "private.age"
	// Incoming holds segments that must join a backup all at once, since they follow a gap that
	// only a pruning record among them explains. They count once it has a [Keys] journal.
	Incoming = "incoming"
)

// IsBackup reports whether a folder is a backup.
func IsBackup(fsys fs.FS) bool {
	_, err := fs.Stat(fsys, Backup)
	return err == nil
}

// WithIncoming returns a backup as it will be once the files in [Incoming] are in their places,
// and reports whether there are any. It only adds, so it hides nothing from a verifier.
func WithIncoming(fsys fs.FS) (fs.FS, bool) {
	later, err := fs.ReadFile(fsys, path.Join(Incoming, string(Keys)))
	if err != nil || !IsBackup(fsys) {
		return fsys, false
	}
	if earlier, _ := fs.ReadFile(fsys, string(Keys)); !bytes.HasPrefix(later, earlier) { // a missing journal is empty
		return fsys, false
	}
	return withIncoming{fsys}, true
}

type withIncoming struct{ fsys fs.FS }

func (w withIncoming) Open(name string) (fs.File, error) {
	places := []string{name}
	if name == string(Keys) {
		places = []string{path.Join(Incoming, name), name}
	} else if path.Dir(name) == segment.Dir {
		places = []string{name, path.Join(Incoming, name), name} // a running backup may move it meanwhile
	}
	for _, place := range places[:len(places)-1] {
		if file, err := w.fsys.Open(place); !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
	}
	return w.fsys.Open(name)
}

func (w withIncoming) ReadDir(name string) ([]fs.DirEntry, error) {
	if name != segment.Dir {
		return fs.ReadDir(w.fsys, name)
	}
	waiting, _ := fs.ReadDir(w.fsys, path.Join(Incoming, name)) // what cannot be listed shows as missing
	entries, err := fs.ReadDir(w.fsys, name)
	entries = append(entries, waiting...)
	slices.SortStableFunc(entries, func(a, b fs.DirEntry) int { return cmp.Compare(a.Name(), b.Name()) })
	return slices.CompactFunc(entries, func(a, b fs.DirEntry) bool { return a.Name() == b.Name() }), err
}
