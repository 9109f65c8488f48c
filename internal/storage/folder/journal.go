package folder

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"

	"github.com/auditseal/auditseal/internal/codec/system"
)

// A Journal is a file of copies of signed system records, so that they outlive
// pruning and can be found without reading the log.
type Journal string

// The journals.
const (
	Keys     Journal = "keys.jsonl"
	State    Journal = "state.jsonl"
	Erasures Journal = "erasures.jsonl"
)

// Journals lists them all.
var Journals = []Journal{Keys, State, Erasures}

// JournalFor returns the journal that keeps the records of an action, or "".
func JournalFor(action string) Journal {
	switch action {
	case system.Rotated{}.Action():
		return Keys
	case system.Pruned{}.Action(), system.CatalogChanged{}.Action(), system.PrivacyChanged{}.Action(),
		system.HoldPlaced{}.Action(), system.HoldLifted{}.Action(), system.DigestRotated{}.Action(), system.TokenRevoked{}.Action():
		return State
	case system.Erased{}.Action():
		return Erasures
	}
	return ""
}

// A JournalError reports a line that the log did not write.
type JournalError struct {
	Journal Journal
	Line    int
	Err     error
}

func (e *JournalError) Error() string { return fmt.Sprintf("%s:%d: %v", e.Journal, e.Line, e.Err) }
func (e *JournalError) Unwrap() error { return e.Err }

// Lines yields a journal's lines from a byte offset on, unverified. It leaves
// out a last line that a crash tore. A missing journal is empty.
func (j Journal) Lines(fsys fs.FS, offset int64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		file, err := fsys.Open(string(j))
		if err != nil {
			if !errors.Is(err, fs.ErrNotExist) {
				yield(nil, err)
			}
			return
		}
		defer file.Close()
		source, ok := file.(io.ReaderAt)
		if !ok {
			yield(nil, fmt.Errorf("%s cannot be read at an offset", j))
			return
		}
		reader := bufio.NewReader(io.NewSectionReader(source, offset, math.MaxInt64-offset))
		for {
			stored, err := reader.ReadBytes('\n')
			if err == nil && bytes.IndexByte(stored, 0) >= 0 {
				_, err = reader.Peek(1)
			}
			if errors.Is(err, io.EOF) || !yield(bytes.TrimSuffix(stored, []byte("\n")), err) || err != nil {
				return
			}
		}
	}
}
