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

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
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
		system.HoldPlaced{}.Action(), system.HoldLifted{}.Action(), system.DigestRotated{}.Action(), system.TokenRevoked{}.Action(),
		system.Policy{}.Action(), system.Lost{}.Action(), system.PredecessorPruned{}.Action():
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

// Records yields a journal's records, each valid until the next. A line that is
// malformed, out of order, of another kind or not signed by the log yields a
// [*JournalError], after which the caller may go on. With a nil history no
// signature is checked.
func (j Journal) Records(fsys fs.FS, history *keys.History) iter.Seq2[*line.Ends, error] {
	return func(yield func(*line.Ends, error) bool) {
		var ends line.Ends
		number, last := 0, int64(-1)
		for stored, err := range j.Lines(fsys, 0) {
			if err != nil {
				yield(nil, err)
				return
			}
			number++
			if !ends.Scan(stored) || ends.Seq <= last || JournalFor(ends.Action()) != j {
				err = errors.New("this is not the next record that the log copied here; restore the file")
			} else if history != nil {
				if ends.Key > history.Current() { // a running writer may have rotated since
					history, _ = ReadHistory(fsys, history.Public) // the keys before any damage still serve
				}
				err = history.Check(&ends)
			}
			if err != nil {
				err = &JournalError{Journal: j, Line: number, Err: err}
			} else {
				last = ends.Seq
			}
			if !yield(&ends, err) {
				return
			}
		}
	}
}
