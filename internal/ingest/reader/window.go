package reader

import (
	"bytes"
	"errors"
	"io"
	"math"

	"github.com/auditseal/auditseal/internal/codec/line"
)

const (
	smallBuffer = 16 << 10
	largeBuffer = 1 << 20 // reached only if the source keeps filling the buffer
	// sampleBytes is how much is kept of an event that is past the limit.
	sampleBytes = 4 << 10
)

// A window is the part of a stream that has been read and not yet consumed.
// Positions count from its start. It reads only when asked for a byte that it
// lacks, so that nothing waits for input that it does not need.
type window struct {
	source io.Reader
	buf    []byte
	data   []byte // the unconsumed part of buf
	err    error  // of the source, once it has ended
	line   int    // of data[0]
	// maxSpan is how far one event may extend. It is more than the limit on an
	// event, since white space and escapes do not count toward that.
	maxSpan      int
	lastReadFull bool // the last read filled the buffer
}

// emptied returns a new window that reuses the buffer of w.
func (w *window) emptied(limits line.Limits) window {
	buf := w.buf
	if buf == nil || len(buf) > largeBuffer {
		buf = make([]byte, smallBuffer)
	}
	return window{buf: buf, data: buf[:0], line: 1, maxSpan: 2*min(limits.Bytes, math.MaxInt/8) + sampleBytes}
}

// at returns the byte at a position. It reports false at the end of the input,
// and from maxSpan on.
func (w *window) at(position int) (byte, bool) {
	if position < len(w.data) && position < w.maxSpan || w.extend(position) {
		return w.data[position], true
	}
	return 0, false
}

// extend reads until the window has a byte at position, and reports whether it does.
func (w *window) extend(position int) bool {
	if position >= w.maxSpan {
		return false
	}
	for idle := 0; position >= len(w.data) && w.err == nil; {
		idle++
		if w.read() > 0 {
			idle = 0
		} else if idle > 100 {
			w.err = io.ErrNoProgress
		}
	}
	return position < len(w.data)
}

// read reads from the source once. If little room is left, it first moves the data to the
// front of the buffer, or of a larger one.
func (w *window) read() int {
	if spare := cap(w.data) - len(w.data); spare < len(w.buf)/4 {
		if len(w.data) > len(w.buf)/2 && len(w.buf) < w.maxSpan+w.maxSpan/2 || w.lastReadFull && len(w.buf) < largeBuffer {
			w.buf = make([]byte, max(min(2*len(w.buf), w.maxSpan+w.maxSpan/2), min(2*len(w.buf), largeBuffer)))
		}
		w.data = w.buf[:copy(w.buf, w.data)]
	}
	free := w.data[len(w.data):cap(w.data)]
	var n int
	n, w.err = w.source.Read(free)
	w.data, w.lastReadFull = w.data[:len(w.data)+n], n == len(free)
	return n
}

// failed reports whether the source ended for another reason than its end.
func (w *window) failed() bool { return w.err != nil && !errors.Is(w.err, io.EOF) }

// hasPrefix reads no further than the first byte that differs.
func (w *window) hasPrefix(prefix string) bool {
	for position := range len(prefix) {
		if b, ok := w.at(position); !ok || b != prefix[position] {
			return false
		}
	}
	return true
}

// index returns the position of the first of chars at or after from. If there
// is none, it returns how far it got: the end of the input, or maxSpan.
func (w *window) index(from int, chars string) (position int, found bool) {
	for {
		if _, ok := w.at(from); !ok {
			return min(from, len(w.data)), false
		}
		end := min(len(w.data), w.maxSpan)
		if n := bytes.IndexAny(w.data[from:end], chars); n >= 0 {
			return from + n, true
		}
		from = end
	}
}

// skip returns the first position at or after from that holds none of chars.
func (w *window) skip(from int, chars string) int {
	for {
		if b, ok := w.at(from); !ok || !oneOf(b, chars) {
			return from
		}
		from++
	}
}

func oneOf(b byte, chars string) bool {
	for i := range len(chars) {
		if chars[i] == b {
			return true
		}
	}
	return false
}

func (w *window) consume(n int) {
	w.line += bytes.Count(w.data[:n], []byte{'\n'})
	w.data = w.data[n:]
}

// take consumes n bytes and returns a copy of them.
func (w *window) take(n int) []byte {
	text := bytes.Clone(w.data[:n])
	w.consume(n)
	return text
}

// takeLine consumes up to the first of ends, however far that is. Of a line
// that is longer than maxSpan it returns only the start, and reports false.
func (w *window) takeLine(ends string) (text []byte, whole bool) {
	n, found := w.index(0, ends)
	if found || n < w.maxSpan {
		return bytes.TrimRight(w.take(n), "\r"), true
	}
	text = bytes.Clone(w.data[:sampleBytes])
	for !found && n > 0 {
		w.consume(n)
		n, found = w.index(0, ends)
	}
	w.consume(n)
	return text, false
}

// Read drains the window and then its source, for a decoder that is put on top.
func (w *window) Read(b []byte) (int, error) {
	if len(w.data) == 0 {
		if w.err != nil {
			return 0, w.err
		}
		return w.source.Read(b)
	}
	n := copy(b, w.data)
	w.data = w.data[n:]
	return n, nil
}

// detach returns the unconsumed input as a reader, and leaves w without a source.
func (w *window) detach() io.Reader {
	rest := &window{source: w.source, data: bytes.Clone(w.data), err: w.err}
	w.source, w.data, w.err = nil, w.buf[:0], nil
	return rest
}
