package oldcopy

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/util/printable"
)

// FindingFile keeps the [Finding] of a folder that is no longer written.
const FindingFile = "old-copy.json"

// Err reports a folder that lacks records which its log has signed.
var Err = errors.New("this folder is an old copy of the log")

// A Finding is signed evidence that the log has had records which the folder lacks.
type Finding struct {
	Found string `json:"found"`
	// RestoreFlags are what `restore` needs to take in those records.
	RestoreFlags []string `json:"restore_flags,omitempty"`
	// The evidence is one of these.
	Record     []byte `json:"record,omitempty"`
	Checkpoint []byte `json:"checkpoint,omitempty"`
}

// ReadFinding returns a folder's finding, or nil. A file that cannot be read still counts as one.
func ReadFinding(fsys fs.FS) *Finding {
	var f Finding
	text, err := fs.ReadFile(fsys, FindingFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil || json.Unmarshal(text, &f) != nil || f.Found == "" {
		return &Finding{Found: "an earlier writer left " + FindingFile + ", which cannot be read"}
	}
	return &f
}

func (f *Finding) save(fsys disk.FS) error {
	text, err := json.Marshal(f, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, FindingFile, append(text, '\n'))
}

// Err says what was found, and how to go on from the folder at dir. It wraps [Err].
func (f *Finding) Err(dir string) error {
	return fmt.Errorf("%w: %s. Writing would use seq numbers twice, so go on in a successor: %s",
		Err, printable.Text(f.Found), printable.Text(RestoreCommand(dir, f.RestoreFlags...)))
}

// RestoreCommand returns the shell command that makes a successor beside the folder at dir.
func RestoreCommand(dir string, flags ...string) string {
	if absolute, err := filepath.Abs(dir); err == nil {
		dir = absolute
	}
	words := append([]string{"auditseal", "restore", dir, "--dir", dir + "-restored"}, flags...)
	for i, word := range words {
		if strings.ContainsAny(word, " \t'\"$&;|<>()[]{}*?\\`#!") {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
