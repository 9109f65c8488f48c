package follow

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// ReadPosition reads a follower's position from a JSON file. For a follower
// that has never run, the error is [fs.ErrNotExist].
func ReadPosition[Position any](fsys fs.FS, name string, into *Position) error {
	text, err := fs.ReadFile(fsys, name)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, into); err != nil {
		return fmt.Errorf("%s is damaged: %w", name, err)
	}
	return nil
}

// A PositionFile saves a follower's position in the log's folder, as JSON.
// It serves one goroutine at a time.
type PositionFile[Position any] struct {
	FS   disk.FS
	Name string

	saved []byte // the file's content, or nil if that is not known
}

// Save replaces the file atomically and durably, unless it holds p already.
func (f *PositionFile[Position]) Save(p Position) error {
	// A position may quote a receiver's error, which need not be UTF-8.
	text, err := json.Marshal(p, jsontext.AllowInvalidUTF8(true), json.Deterministic(true))
	text = append(text, '\n')
	if err != nil || bytes.Equal(text, f.saved) {
		return err
	}
	if dir := path.Dir(f.Name); f.saved == nil && dir != "." {
		err = errors.Join(f.FS.Mkdir(dir), f.FS.SyncDir(path.Dir(dir)))
	}
	if err == nil {
		err = disk.WriteFile(f.FS, f.Name, text)
	}
	if err != nil {
		f.saved = nil
		return fmt.Errorf("save %s: %w", f.Name, err)
	}
	f.saved = text
	return nil
}
