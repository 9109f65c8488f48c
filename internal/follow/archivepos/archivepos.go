// Package archivepos reads and writes how far a log's folder knows its archive to be.
package archivepos

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// File holds the position. Pruning waits for the archive as long as it exists.
const File = "archive.json"

// A Position says what has been uploaded and confirmed.
type Position struct {
	URL string `json:"url"`
	// Through is the last seq that the archive holds, or -1.
	Through int64 `json:"through_seq"`
	// Error says why the last attempt failed, if it did.
	Error   string    `json:"error,omitempty"`
	ErrorAt time.Time `json:"error_at,omitzero"`
	// Conflict says how the bucket contradicts the log, until an attempt succeeds.
	Conflict string `json:"conflict,omitempty"`
}

type stored struct {
	Log      string `json:"log"`
	Position `json:",inline"`
}

// Read returns the position of the archive at the configured URL, which may be
// empty, or else of the one that the folder knows. It returns nil if there is
// neither. What cannot be read counts as nothing archived, and is named in Error.
func Read(fsys fs.FS, log, configured string) *Position {
	text, err := fs.ReadFile(fsys, File)
	s, fresh := stored{Position: Position{Through: -1}}, &Position{URL: configured, Through: -1}
	switch {
	case errors.Is(err, fs.ErrNotExist) && configured == "":
		return nil
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		fresh.Error = err.Error()
	case json.Unmarshal(text, &s) != nil || s.Log != log || s.Through < -1:
		fresh.Error = File + " is damaged, or of another log"
	case configured == "" || configured == s.URL:
		return &s.Position
	}
	return fresh
}

// Save makes a position durable.
func Save(fsys disk.FS, log string, p Position) error {
	text, err := json.Marshal(stored{log, p}, jsontext.AllowInvalidUTF8(true))
	if err == nil {
		err = disk.WriteFile(fsys, File, append(text, '\n'))
	}
	if err != nil {
		return fmt.Errorf("save %s: %w", File, err)
	}
	return nil
}
