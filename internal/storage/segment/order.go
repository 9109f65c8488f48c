package segment

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
)

// CheckOrder is [File.CheckOrder] for each form of a closed segment.
func CheckOrder(fsys fs.FS, first, end int64) error {
	err := CheckForms(fsys, Info{First: first})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The compressed form is the one that can hide bytes.
	f, err := OpenAs(fsys, Info{First: first, Compressed: true})
	if errors.Is(err, fs.ErrNotExist) {
		f, err = Open(fsys, Info{First: first, Plain: true})
	}
	if err != nil {
		return err
	}
	defer f.Close()
	return f.CheckOrder(end)
}

// CheckOrder returns a [*DamageError] unless the file holds its seqs up to end, in
// order, and nothing else. A [Cursor] steps over what is out of place.
func (f *File) CheckOrder(end int64) error {
	if f.Damage != nil {
		return f.Damage
	}
	var block Block
	var ends line.Ends
	seq := f.First
	for _, n := range f.Blocks(0) {
		if err := f.Read(n, &block); err != nil {
			return err
		}
		for text := range bytes.Lines(block.Data) {
			if stored, whole := bytes.CutSuffix(text, []byte("\n")); !whole || !ends.Scan(stored) || ends.Seq != seq || seq == end {
				return &DamageError{f.Name, fmt.Sprintf("line %d is out of place", seq-f.First+1)}
			}
			seq++
		}
	}
	if seq < end {
		return &DamageError{f.Name, fmt.Sprintf("it ends before seq %d", seq)}
	}
	return nil
}
