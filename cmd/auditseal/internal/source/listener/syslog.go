package listener

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/envelope"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/syslog"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// A syslogReader splits a connection into batches of syslog messages.
type syslogReader struct {
	*lineReader
	decoder *syslog.Decoder
	started bool
	// afterLine says that the last message ended with a line feed, and was not counted.
	afterLine bool
}

// readSyslog reads until the connection ends, and returns the cause.
func (r *lineReader) readSyslog(ctx context.Context) error {
	options := r.parser.options
	options.RefuseBroken = envelope.RefusesBroken(r.listener.deps.Log.Privacy().Rules)
	s := &syslogReader{lineReader: r, decoder: syslog.NewDecoder(options)}
	for {
		if err := s.readSome(ctx); err != nil {
			return err
		}
	}
}

// readSome enqueues the whole messages that are buffered, or else waits for more input.
func (s *syslogReader) readSome(ctx context.Context) error {
	data, _ := s.input.Peek(s.input.Buffered()) // it does not read
	if !s.started && otherProtocol().Match(data) {
		return errNotLines
	}
	if messages, size := s.split(data); size > 0 {
		defer func() { _, _ = s.input.Discard(size) }()
		return s.enqueueMessages(ctx, size, messages, true)
	}
	if len(data) == bufferBytes {
		return s.readLongMessage(ctx, syslog.NextFrame(data, s.afterLine))
	}
	data, err := s.input.Peek(len(data) + 1)
	if err != nil {
		frame := syslog.NextFrame(data, s.afterLine)
		return s.enqueueLast(ctx, data[frame.Start:], frame, err)
	}
	return nil
}

// split returns the whole messages at the start of data, and how many bytes their frames take.
func (s *syslogReader) split(data []byte) (messages [][]byte, size int) {
	for len(messages) < maxBatchLines {
		rest := data[size:]
		frame := syslog.NextFrame(rest, s.afterLine)
		if frame.End < 0 || frame.End > len(rest) {
			break
		}
		message := rest[frame.Start:frame.End]
		// Some senders put a line feed after a counted message.
		if len(bytes.TrimSpace(message)) > 0 {
			s.started, s.afterLine = true, !frame.Counted
		}
		messages, size = append(messages, message), size+frame.End
	}
	return messages, size
}

// readLongMessage reads a message that does not fit the buffer. Of one past the limit it keeps
// only the start, for the rejection record.
func (s *syslogReader) readLongMessage(ctx context.Context, frame syslog.Frame) error {
	if err := s.listener.longLineSlots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.listener.longLineSlots.Release(1)
	s.conn.lineDeadline = time.Now().Add(longLineTimeout)
	s.started, s.afterLine = true, !frame.Counted
	_, _ = s.input.Discard(frame.Start) // it is buffered
	text := cappedBuffer{limit: s.listener.maxLine}
	err := bufio.ErrBufferFull
	if frame.Counted {
		_, err = io.CopyN(&text, s.input, int64(frame.End-frame.Start))
	}
	for errors.Is(err, bufio.ErrBufferFull) {
		var more []byte
		more, err = s.input.ReadSlice('\n')
		_, _ = text.Write(more) // it never fails
	}
	s.conn.lineDeadline = time.Time{}
	switch {
	case text.overflowed && !errors.Is(err, errRevoked):
		return errors.Join(err, s.enqueue(ctx, len(text.kept), 1, func() []reader.Item { return []reader.Item{s.decoder.TooLarge(text.kept)} }))
	case err != nil:
		return s.enqueueLast(ctx, text.kept, frame, err)
	}
	return s.enqueueMessages(ctx, len(text.kept), [][]byte{text.kept}, true)
}

// enqueueLast enqueues what a connection left unfinished, and returns the cause of its end.
// A sender may leave out its last line feed, so a line is whole if the sender then closed.
func (s *syslogReader) enqueueLast(ctx context.Context, message []byte, frame syslog.Frame, cause error) error {
	if len(message) == 0 || errors.Is(cause, errRevoked) {
		return cause
	}
	return errors.Join(cause, s.enqueueMessages(ctx, len(message), [][]byte{message}, !frame.Counted && errors.Is(cause, io.EOF)))
}

func (s *syslogReader) enqueueMessages(ctx context.Context, size int, messages [][]byte, whole bool) error {
	return s.enqueue(ctx, size, len(messages), func() (items []reader.Item) {
		for _, message := range messages {
			items = s.decoder.Append(items, bytes.Clone(message), whole)
		}
		return items
	})
}

// A cappedBuffer keeps what is written to it, or only a sample once that is past the limit.
type cappedBuffer struct {
	limit      int
	kept       []byte
	overflowed bool
}

func (b *cappedBuffer) Write(p []byte) (int, error) {
	if !b.overflowed {
		if b.kept = append(b.kept, p...); len(b.kept) > b.limit {
			b.kept, b.overflowed = bytes.Clone(b.kept[:sampleBytes]), true
		}
	}
	return len(p), nil
}
