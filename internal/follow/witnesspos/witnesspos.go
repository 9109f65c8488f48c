// Package witnesspos reads and writes what a log folder keeps of its witnesses.
// It verifies no signature.
//
// A witness is known by its verifier key, NAME+HASH+KEY, as package cosign spells it.
package witnesspos

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// Dir holds two files for each witness: its newest cosigned checkpoint, and its
// status file. Pruning waits for every witness that has a status file.
const Dir = "witnesses"

const statusSuffix = ".json"

// A Status says how far a witness has followed the log.
type Status struct {
	Name       string    `json:"name"`
	Key        string    `json:"key"`
	Size       int64     `json:"size"`
	CosignedAt time.Time `json:"cosigned_at,omitzero"`
	Error      string    `json:"error,omitempty"`
	ErrorAt    time.Time `json:"error_at,omitzero"`
	Conflict   string    `json:"conflict,omitempty"`
}

// A savedStatus is the content of a status file: all that the cosigned checkpoint does not say.
type savedStatus struct {
	Name     string    `json:"name,omitzero"`
	Key      string    `json:"key,omitzero"`
	Error    string    `json:"error,omitzero"`
	ErrorAt  time.Time `json:"error_at,omitzero"`
	Conflict string    `json:"conflict,omitzero"`
}

var unsafeInFileName = lazy.Regexp(`^\.|[^A-Za-z0-9._-]`)

// basePath returns the path of a witness's files, without their suffix.
func basePath(key string) string {
	name, rest, _ := strings.Cut(key, "+")
	hash, _, _ := strings.Cut(rest, "+")
	return path.Join(Dir, unsafeInFileName().ReplaceAllString(name[:min(len(name), 100)]+"-"+hash, "_"))
}

// CheckpointFile names the file with the newest checkpoint that a witness cosigned.
func CheckpointFile(key string) string { return basePath(key) + ".checkpoint" }

// Read describes one witness. What cannot be read counts as never cosigned, and is named in Error.
func Read(fsys fs.FS, log, key string) Status {
	s, err := readStatus(fsys, basePath(key)+statusSuffix)
	s.Key = key
	s.Name, _, _ = strings.Cut(key, "+")
	var checkpointErr error
	s.Size, s.CosignedAt, checkpointErr = readCheckpoint(fsys, log, key)
	for _, err := range []error{err, checkpointErr} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			s.Error, s.ErrorAt = err.Error(), time.Time{}
		}
	}
	return s
}

func readStatus(fsys fs.FS, name string) (Status, error) {
	var s savedStatus
	if err := follow.ReadPosition(fsys, name, &s); err != nil {
		return Status{}, err
	}
	if basePath(s.Key)+statusSuffix != name {
		return Status{}, fmt.Errorf("%s is damaged", name)
	}
	return Status{Name: s.Name, Key: s.Key, Error: s.Error, ErrorAt: s.ErrorAt, Conflict: s.Conflict}, nil
}

// readCheckpoint returns the size and time of a witness's cosigned checkpoint.
func readCheckpoint(fsys fs.FS, log, key string) (size int64, at time.Time, err error) {
	text, err := fs.ReadFile(fsys, CheckpointFile(key))
	if err != nil {
		return 0, at, err
	}
	_, err = note.Open(text, note.VerifierList())
	if parsed, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		checkpoint, err := tree.ParseCheckpoint(parsed.Note.Text)
		for _, signature := range parsed.Note.UnverifiedSigs {
			if at, ok := tree.CosignatureTime(signature); ok && err == nil && checkpoint.Log == log &&
				strings.HasPrefix(key, fmt.Sprintf("%s+%08x+", signature.Name, signature.Hash)) {
				return checkpoint.Size, at, nil
			}
		}
	}
	return 0, at, fmt.Errorf("%s is not a cosigned checkpoint of this log", CheckpointFile(key))
}

// ReadAll describes the witnesses that have a status file in a folder, and those
// in keys, which may never have been asked.
func ReadAll(fsys fs.FS, log string, keys []string) (all []Status, err error) {
	entries, err := fs.ReadDir(fsys, Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, key := range keys {
		all = append(all, Read(fsys, log, key))
	}
	for _, entry := range entries {
		name, isStatus := strings.CutSuffix(entry.Name(), statusSuffix)
		if !isStatus || name == "" || name[0] == '.' || slices.ContainsFunc(keys, func(key string) bool { return path.Base(basePath(key)) == name }) {
			continue
		}
		if s, err := readStatus(fsys, path.Join(Dir, entry.Name())); err == nil {
			all = append(all, Read(fsys, log, s.Key))
		} else if !errors.Is(err, fs.ErrNotExist) {
			all = append(all, Status{Name: name, Error: err.Error()})
		}
	}
	slices.SortFunc(all, func(a, b Status) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Key, b.Key)) })
	return all, nil
}

// SaveStatus durably replaces a witness's status file.
func SaveStatus(fsys disk.FS, s Status) error {
	file := follow.PositionFile[savedStatus]{FS: fsys, Name: basePath(s.Key) + statusSuffix}
	return file.Save(savedStatus{s.Name, s.Key, s.Error, s.ErrorAt, s.Conflict})
}

// Forget removes the status file of a witness from [ReadAll]. Its cosignature stays, as evidence.
func Forget(fsys disk.FS, s Status) error {
	if s.Key == "" { // the file is damaged, and gave its name
		return disk.RemoveDurably(fsys, path.Join(Dir, s.Name+statusSuffix))
	}
	return disk.RemoveDurably(fsys, basePath(s.Key)+statusSuffix)
}
