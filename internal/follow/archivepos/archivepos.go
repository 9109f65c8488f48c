// Package archivepos reads and writes the archive's position: how much of a log
// is safe in S3. The archive itself is part of the program. Its position is here
// so that the library, which has no S3 client, never prunes what is not archived.
package archivepos

import (
	"errors"
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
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
	s := stored{Position: Position{Through: -1}}
	err := follow.ReadPosition(fsys, File, &s)
	fresh := &Position{URL: configured, Through: -1}
	switch {
	case errors.Is(err, fs.ErrNotExist) && configured == "":
		return nil
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		fresh.Error = err.Error()
	case s.Log != log || s.Through < -1:
		fresh.Error = File + " is damaged, or of another log"
	case configured == "" || configured == s.URL:
		return &s.Position
	}
	return fresh
}

// ReadClosed is [Read] for a predecessor. It returns nil for one that has no records left to wait with.
func ReadClosed(fsys fs.FS, p *system.Predecessor, configured string) *Position {
	if p.Pruned.FirstSeq >= p.End() {
		return nil
	}
	return Read(fsys, p.Log, configured)
}

// A Writer saves one log's position. It serves one goroutine at a time.
type Writer struct {
	log  string
	file follow.PositionFile[stored]
}

// NewWriter returns a writer for the log whose folder is fsys.
func NewWriter(fsys disk.FS, log string) *Writer {
	return &Writer{log, follow.PositionFile[stored]{FS: fsys, Name: File}}
}

// Save makes a position durable. It writes nothing if that is so already.
func (w *Writer) Save(p Position) error { return w.file.Save(stored{w.log, p}) }
