package tail

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"slices"
)

const (
	bufferBytes = 64 << 10
	// markBytes is how much of a stream's start and end is kept, to notice that its file was truncated and refilled.
	markBytes = 4 << 10
	// maxRowLines bounds how many lines a quote that is never closed can hold back.
	maxRowLines = 64
)

// A cursor splits a stream into lines, and hashes what it has passed.
type cursor struct {
	offset     int64
	hash       hash.Hash
	head, tail []byte // the first and the last bytes before offset
	// The rest is for a compressed file, which is read in one pass.
	text  *bufio.Reader
	close func()
}

func (c *cursor) sum() string { return hex.EncodeToString(c.hash.Sum(nil)[:8]) }

// Write passes over bytes of the stream.
func (c *cursor) Write(b []byte) (int, error) {
	c.offset += int64(len(b))
	c.head = append(c.head, b[:min(len(b), markBytes-len(c.head))]...)
	if c.tail = append(c.tail, b[max(len(b)-markBytes, 0):]...); len(c.tail) > 4*markBytes {
		c.tail = slices.Delete(c.tail, 0, len(c.tail)-markBytes)
	}
	return c.hash.Write(b)
}

func (c *cursor) clone() (*cursor, error) {
	copied, err := c.hash.(hash.Cloner).Clone()
	return &cursor{c.offset, copied, slices.Clone(c.head), slices.Clone(c.tail), c.text, c.close}, err
}

// matches reports whether a plain file still has the cursor's marks.
func (c *cursor) matches(r io.ReaderAt) (bool, error) {
	for at, mark := range map[int64][]byte{0: c.head, c.offset - int64(len(c.tail)): c.tail} {
		found := make([]byte, len(mark))
		n, err := r.ReadAt(found, at)
		if err != nil && !errors.Is(err, io.EOF) || !bytes.Equal(found[:n], mark) {
			return false, ignoreEOF(err)
		}
	}
	return true, nil
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// lineRules say where a line ends.
type lineRules struct {
	limit int
	csv   bool // a quoted cell may hold line feeds
	final bool // the end of the text ends a line
}

// next passes the next line, and returns it with its line feed. Of a line over the limit it returns the
// start. If no whole line follows, the cursor stays, r is spent, and the error is [io.EOF] or that of r.
func (c *cursor) next(r *bufio.Reader, rules lineRules) (text []byte, tooLong bool, err error) {
	ahead := c // a copy once part of the line has had to be passed
	for lines := 0; ; {
		piece, err := r.ReadSlice('\n')
		hole := 0
		if c.offset == 0 && len(text) == 0 {
			// A writer that keeps its offset when its file is truncated leaves zeros at the start.
			hole = len(piece) - len(bytes.TrimLeft(piece, "\x00"))
		}
		if ahead == c && (hole > 0 || len(text)+len(piece) > rules.limit) {
			var cloneErr error
			if ahead, cloneErr = c.clone(); cloneErr != nil {
				return nil, false, cloneErr
			}
			_, _ = ahead.Write(text) // a hash does not fail
		}
		if ahead != c {
			_, _ = ahead.Write(piece)
		}
		if !tooLong {
			text = append(text, piece[hole:]...)
			tooLong = len(text) > rules.limit
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case err == nil:
			lines++
			if rules.csv && !tooLong && lines < maxRowLines && inQuotedCell(text) {
				continue
			}
		case !errors.Is(err, io.EOF) || !rules.final || len(text) == 0:
			return nil, false, err
		}
		if ahead == c {
			_, _ = c.Write(text)
		}
		*c = *ahead
		return text, tooLong, nil
	}
}

// inQuotedCell reports whether a CSV row ends inside quotes.
func inQuotedCell(row []byte) (inside bool) {
	mayOpen := true
	for _, b := range row {
		if b == '"' && (inside || mayOpen) {
			inside, mayOpen = !inside, true // so that a doubled quote opens again
		} else if b != ' ' {
			mayOpen = b == ',' || b == ';' || b == '\t' || b == '|'
		}
	}
	return inside
}
