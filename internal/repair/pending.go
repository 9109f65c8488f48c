package repair

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// noteSuffix marks the note of a repair that is not recorded yet. A log whose end was
// damaged can take a record only after the repair, and a crash may come between the two.
const noteSuffix = ".pending"

// A note is written before the files are replaced.
type note struct {
	Repair system.Replaced `json:"repair"`
	Files  []string        `json:"files"`
}

func writeNote(dir disk.FS, n note) error {
	text, err := json.Marshal(n, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	hash := sha256.Sum256(text)
	return disk.WriteFile(dir, fmt.Sprintf("%s/%s-%x%s", folder.SetAside, path.Base(n.Repair.File), hash[:6], noteSuffix), text)
}

// done reports whether the repair got as far as writing a file.
func (n *note) done(fsys fs.FS) bool {
	return slices.ContainsFunc(n.Files, func(name string) bool {
		content, err := fs.ReadFile(fsys, name)
		return err == nil && !slices.ContainsFunc(n.Repair.SetAside, func(old system.SetAside) bool { return old.SHA256 == sha256.Sum256(content) })
	})
}

func notes(fsys fs.FS) ([]string, error) { return fs.Glob(fsys, folder.SetAside+"/[^.]*"+noteSuffix) }

// Pending reports whether a repair waits to be recorded.
func Pending(fsys fs.FS) bool {
	names, _ := notes(fsys) // the pattern is valid
	return len(names) > 0
}

// RecordPending has each repair that is not on the record yet recorded, and returns them.
// After a crash, one may be recorded twice.
func RecordPending(dir disk.FS, record func(system.Replaced) error) (recorded []system.Replaced, _ error) {
	names, err := notes(dir)
	for _, name := range names {
		var n note
		text, err := fs.ReadFile(dir, name)
		if err == nil && json.Unmarshal(text, &n) != nil {
			err = errors.New("it is not as a repair left it; move it out of the folder")
		}
		if err == nil && n.done(dir) {
			if err = record(n.Repair); err == nil {
				recorded = append(recorded, n.Repair)
			}
		}
		if err == nil {
			err = disk.RemoveDurably(dir, name)
		}
		if err != nil {
			return recorded, fmt.Errorf("record the repair in %s: %w", name, err)
		}
	}
	return recorded, err
}
