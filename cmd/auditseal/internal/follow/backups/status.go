package backups

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// statusFile is in the log's folder.
const statusFile = "last-backup.json"

// A Status is how a log's backups went, by the command or on the schedule.
type Status struct {
	// To, LastGood and ThroughSeq describe the last backup that finished and found no damage.
	// LastGood is when it began, and is zero if there has been none.
	To         string    `json:"to,omitempty"`
	LastGood   time.Time `json:"last_good,omitzero"`
	ThroughSeq int64     `json:"through_seq"`
	// AgeSeconds is the time since LastGood. It is not stored.
	AgeSeconds *int64 `json:"age_seconds,omitempty"`
	// Error says what was wrong with the newest attempt.
	Error   string    `json:"error,omitempty"`
	ErrorAt time.Time `json:"error_at,omitzero"`
}

// ReadStatus returns nil if no backup of the log has been tried.
func ReadStatus(log fs.FS, now time.Time) *Status {
	var s Status
	if text, _ := fs.ReadFile(log, statusFile); json.Unmarshal(text, &s) != nil { // what cannot be read does not parse
		return nil
	}
	if !s.LastGood.IsZero() {
		s.AgeSeconds = new(int64(max(now.Sub(s.LastGood), 0).Seconds()))
	}
	return &s
}

// problem says why a run was no good backup, or is "".
func problem(result *backup.Result, err error) string {
	switch {
	case err != nil:
		return err.Error()
	case result.Damage != nil:
		return "the log is damaged, and the rest was backed up: " + strings.Join(result.Damage[:min(len(result.Damage), 3)], "; ")
	}
	return ""
}

// Note stores how a run went in the log's folder dir, where a writer may be running.
func (s *Settings) Note(dir string, began time.Time, result *backup.Result, failure error) error {
	if errors.Is(failure, ErrBusy) || folder.IsBackup(os.DirFS(dir)) {
		return nil
	}
	status := ReadStatus(os.DirFS(dir), began)
	if status == nil {
		status = &Status{ThroughSeq: -1}
	}
	status.AgeSeconds, status.Error, status.ErrorAt = nil, problem(result, failure), began.UTC()
	if status.Error == "" {
		status = &Status{To: folder.Resolve(s.To), LastGood: began.UTC(), ThroughSeq: result.End - 1}
	}
	partial, err := os.CreateTemp(dir, ".partial-"+statusFile)
	if err != nil {
		return err
	}
	return disk.Install(partial, filepath.Join(dir, statusFile), func(w io.Writer) error {
		_ = partial.Chmod(0o644) // so that the writer can read it, even if root made it
		return json.MarshalWrite(w, status)
	})
}
