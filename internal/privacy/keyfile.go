package privacy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"
	"strings"
)

// A KeyLine is one person's part of the key file, for those who copy that file.
type KeyLine struct {
	// ID ends the person's pseudonym.
	ID   string
	Text []byte
	// Whole says that it holds a sound key, and Damaged that it once did. If neither is set, the
	// person is erased.
	Whole, Damaged bool
}

// Erased returns the line as an erasure leaves it.
func (k KeyLine) Erased() KeyLine {
	return KeyLine{ID: k.ID, Text: fmt.Appendf(nil, "%-*s\n", len(k.Text)-1, `["`+k.ID+`"`)}
}

// PersonID returns the [KeyLine.ID] in a pseudonym, and reports whether that is of this log.
func (s Scheme) PersonID(pseudonym string) (string, bool) { return s.idOf(pseudonym) }

// KeyLines yields the lines of a folder's key file, each valid until the next. It leaves out
// what an unfinished write left. A missing file is empty.
func KeyLines(fsys fs.FS) iter.Seq2[KeyLine, error] {
	return func(yield func(KeyLine, error) bool) {
		file, err := fsys.Open(peopleFile)
		if err != nil {
			if !errors.Is(err, fs.ErrNotExist) {
				yield(KeyLine{}, err)
			}
			return
		}
		defer file.Close()
		source, ok := file.(io.ReaderAt)
		if !ok {
			yield(KeyLine{}, fmt.Errorf("%s cannot be read at an offset", peopleFile))
			return
		}
		for e, err := range entries(source) {
			k := KeyLine{ID: storedID(e.text), Whole: e.whole}
			end := bytes.IndexByte(e.text, '\n') + 1
			if k.Text = e.text[:end]; end == 0 && e.whole {
				k.Text = append(bytes.Clone(e.text), '\n')
			}
			if !e.whole {
				k.Damaged = !e.isErased() && !e.isTorn() && end > 0 && bytes.Contains(e.text, []byte(`"] ["`))
			}
			if (err != nil || k.Whole || k.Damaged || e.isRegular() && end > keptLength) && !yield(k, err) {
				return
			}
		}
	}
}

// WriteKeyLines writes a key file of lines, which come in a file's order, and of more. Each goes
// where its id says, or to the end if that place is taken.
func WriteKeyLines(w io.Writer, lines iter.Seq2[KeyLine, error], more []KeyLine) error {
	const maxGap = 256 << 20 // beyond it, the id is more likely damaged
	home := func(k KeyLine) int64 { offset, _ := offsetOf(k.ID); return offset }
	slices.SortStableFunc(more, func(a, b KeyLine) int { return cmp.Compare(home(a), home(b)) })
	var size int64
	var displaced []byte
	var failure error
	place := func(k KeyLine) {
		switch gap := home(k) - size; {
		case failure != nil:
		case gap < 0 || gap > maxGap:
			displaced = append(displaced, k.Text...)
		case gap > 0:
			_, failure = io.WriteString(w, strings.Repeat(" ", int(gap)-1)+"\n"+string(k.Text))
			size += gap + int64(len(k.Text))
		default:
			_, failure = w.Write(k.Text)
			size += int64(len(k.Text))
		}
	}
	for k, err := range lines {
		if err != nil {
			return err
		}
		for ; len(more) > 0 && home(more[0]) < home(k); more = more[1:] {
			place(more[0])
		}
		place(k)
	}
	for _, k := range more {
		place(k)
	}
	if failure == nil && len(displaced) > 0 {
		_, failure = w.Write(displaced)
	}
	return failure
}

// DigestLines returns the sound lines of a folder's file of digest keys, by version. If some are
// damaged, it returns the others along with the error. A missing file is empty.
func DigestLines(fsys fs.FS) (map[int]string, error) {
	lines := map[int]string{}
	text, err := fs.ReadFile(fsys, digestFile)
	if errors.Is(err, fs.ErrNotExist) {
		return lines, nil
	} else if err != nil {
		return lines, err
	}
	keys, err := parseDigestKeys(text)
	fields := strings.Fields(string(text))
	for _, key := range keys {
		lines[key.Version] = fields[key.Version-1]
	}
	return lines, err
}

// DigestText is the reverse of [DigestLines].
func DigestText(lines map[int]string) (text []byte) {
	for version, left := 1, len(lines); left > 0; version++ {
		encoded, has := lines[version]
		if has {
			left--
		}
		text = append(append(text, cmp.Or(encoded, lostKey)...), '\n')
	}
	return text
}
