package listener

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

const (
	bufferBytes = 64 << 10
	// lineWeight is about what a parsed line takes beside its text.
	lineWeight = 1 << 10
	runLines   = 512
	// longLineTime keeps a sender from holding one of the few places for long lines.
	longLineTime = time.Minute
	// sampleBytes is how much is kept of a line that is past the limit.
	sampleBytes = 4 << 10
)

var (
	errNotLines = errors.New("it speaks HTTP or TLS, and this listener takes plain lines")
	// A web page can make a browser post to any port, so a request's body must not become events.
	otherProtocol = lazy.Regexp(`^((GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|PRI) [/*]|\x16\x03)`)
)

// A lineReader cuts a connection into runs of whole lines.
type lineReader struct {
	listener *Listener
	wire     *wire
	source   *bufio.Reader
	parser   *parser
	runs     chan<- run
}

func (l *Listener) newReader(conn io.Reader, w *wire, runs chan<- run) *lineReader {
	options := reader.Options{Format: l.settings.Format, Limits: l.deps.Log.Limits(), Repair: true}
	return &lineReader{listener: l, wire: w, source: bufio.NewReaderSize(conn, bufferBytes), parser: newParser(options), runs: runs}
}

// readAll returns why the lineReader ended.
func (r *lineReader) readAll(ctx context.Context) error {
	for first := true; ; first = false {
		text, err := r.source.ReadSlice('\n')
		switch {
		case first && otherProtocol().Match(text):
			return errNotLines
		case errors.Is(err, bufio.ErrBufferFull):
			err = r.readLong(ctx, text)
		case err != nil:
			return errors.Join(err, r.takeTorn(ctx, text, err))
		default:
			err = r.readRun(ctx, text)
		}
		if err != nil {
			return err
		}
	}
}

// readRun takes a line, and the whole lines that have arrived behind it.
func (r *lineReader) readRun(ctx context.Context, first []byte) error {
	behind, _ := r.source.Peek(r.source.Buffered()) // neither reads, so first stays valid
	size, lines := 0, 1
	for ; lines < runLines; lines++ {
		end := bytes.IndexByte(behind[size:], '\n')
		if end < 0 {
			break
		}
		size += end + 1
	}
	defer func() { _, _ = r.source.Discard(size) }()
	return r.take(ctx, len(first)+size, lines, func() []reader.Item {
		return r.parser.parse(bytes.Join([][]byte{first, behind[:size]}, nil))
	})
}

// readLong reads a line that starts with a whole buffer.
func (r *lineReader) readLong(ctx context.Context, start []byte) error {
	if err := r.listener.longLines.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.listener.longLines.Release(1)
	r.wire.due = time.Now().Add(longLineTime)
	text, whole, err := bytes.Clone(start), true, bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) {
		var more []byte
		more, err = r.source.ReadSlice('\n')
		if whole && len(text)+len(more) > r.listener.maxLine {
			text, whole = bytes.Clone(text[:sampleBytes]), false
		} else if whole {
			text = append(text, more...)
		}
	}
	r.wire.due = time.Time{}
	switch {
	case err != nil:
		return errors.Join(err, r.takeTorn(ctx, text, err))
	case !whole:
		return r.take(ctx, len(text), 1, func() []reader.Item { return r.parser.tooLarge(text) })
	}
	return r.take(ctx, len(text), 1, func() []reader.Item { return r.parser.parse(text) })
}

// takeTorn takes a last line that has no line feed, unless it will come again.
func (r *lineReader) takeTorn(ctx context.Context, text []byte, cause error) error {
	if len(text) == 0 || !r.listener.settings.NoAck || errors.Is(cause, errRevoked) {
		return nil
	}
	return r.take(ctx, len(text), 1, func() []reader.Item { return r.parser.parse(bytes.Clone(text)) })
}

// take waits for room in the queue, which is what pushes back on a sender, and only then parses.
func (r *lineReader) take(ctx context.Context, size, lines int, parse func() []reader.Item) error {
	weight := int64(min(size+lines*lineWeight, queueBytes))
	if err := r.listener.queue.Acquire(ctx, weight); err != nil {
		return err
	}
	r.runs <- run{parse(), int64(lines), weight}
	return nil
}
