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
	lineWeight    = 1 << 10
	maxBatchLines = 512
	// longLineTimeout keeps a stalled sender from holding one of the few slots for long lines.
	longLineTimeout = time.Minute
	// sampleBytes is how much is kept of a line that is past the limit.
	sampleBytes = 4 << 10
)

var (
	errNotLines = errors.New("it speaks HTTP or TLS, and this listener takes plain lines")
	// A web page can make a browser post to any port, so a request's body must not become events.
	otherProtocol = lazy.Regexp(`^((GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|PRI) [/*]|\x16\x03)`)
)

// A lineReader splits a connection into batches of whole lines.
type lineReader struct {
	listener *Listener
	conn     *pollingConn
	input    *bufio.Reader
	parser   *parser
	batches  chan<- lineBatch
}

func (l *Listener) newReader(conn io.Reader, w *pollingConn, batches chan<- lineBatch) *lineReader {
	options := l.settings.Input
	options.Limits, options.Repair = l.deps.Log.Limits(), true
	return &lineReader{listener: l, conn: w, input: bufio.NewReaderSize(conn, bufferBytes), parser: newParser(options), batches: batches}
}

// readAll reads until the connection ends, and returns the cause.
func (r *lineReader) readAll(ctx context.Context) error {
	if r.listener.settings.Syslog {
		return r.readSyslog(ctx)
	}
	for first := true; ; first = false {
		text, err := r.input.ReadSlice('\n')
		switch {
		case first && otherProtocol().Match(text):
			return errNotLines
		case errors.Is(err, bufio.ErrBufferFull):
			err = r.readLong(ctx, text)
		case err != nil:
			return errors.Join(err, r.enqueueUnterminated(ctx, text, err))
		default:
			err = r.readBatch(ctx, text)
		}
		if err != nil {
			return err
		}
	}
}

// readBatch enqueues a line, and the whole lines that are already buffered behind it.
func (r *lineReader) readBatch(ctx context.Context, first []byte) error {
	behind, _ := r.input.Peek(r.input.Buffered()) // neither reads, so first stays valid
	size, lines := 0, 1
	for ; lines < maxBatchLines; lines++ {
		end := bytes.IndexByte(behind[size:], '\n')
		if end < 0 {
			break
		}
		size += end + 1
	}
	defer func() { _, _ = r.input.Discard(size) }()
	return r.enqueue(ctx, len(first)+size, lines, func() []reader.Item {
		return r.parser.parse(bytes.Join([][]byte{first, behind[:size]}, nil))
	})
}

// readLong reads the rest of a line that has filled the buffer. Of a line past the limit it keeps
// only the start, for the rejection record.
func (r *lineReader) readLong(ctx context.Context, start []byte) error {
	if err := r.listener.longLineSlots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.listener.longLineSlots.Release(1)
	r.conn.lineDeadline = time.Now().Add(longLineTimeout)
	text, whole, err := bytes.Clone(start), true, bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) {
		var more []byte
		more, err = r.input.ReadSlice('\n')
		if whole && len(text)+len(more) > r.listener.maxLine {
			text, whole = bytes.Clone(text[:sampleBytes]), false
		} else if whole {
			text = append(text, more...)
		}
	}
	r.conn.lineDeadline = time.Time{}
	switch {
	case err != nil:
		return errors.Join(err, r.enqueueUnterminated(ctx, text, err))
	case !whole:
		return r.enqueue(ctx, len(text), 1, func() []reader.Item { return r.parser.tooLarge(text) })
	}
	return r.enqueue(ctx, len(text), 1, func() []reader.Item { return r.parser.parse(text) })
}

// enqueueUnterminated enqueues a last line that has no line feed. With acks it is dropped instead,
// since the sender will send it again.
func (r *lineReader) enqueueUnterminated(ctx context.Context, text []byte, cause error) error {
	if len(text) == 0 || !r.listener.settings.NoAck || errors.Is(cause, errRevoked) {
		return nil
	}
	return r.enqueue(ctx, len(text), 1, func() []reader.Item { return r.parser.parse(bytes.Clone(text)) })
}

// enqueue waits for room in the listener's queue, which is what pushes back on a sender. It parses
// only then, since parsing takes the memory.
func (r *lineReader) enqueue(ctx context.Context, size, lines int, parse func() []reader.Item) error {
	weight := int64(min(size+lines*lineWeight, queueBytes))
	if err := r.listener.queue.Acquire(ctx, weight); err != nil {
		return err
	}
	r.batches <- lineBatch{parse(), int64(lines), weight}
	return nil
}
