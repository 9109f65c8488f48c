// Package stdout delivers records to standard output, one line each, wrapped
// as {"auditseal":<record>} so that a collector can tell them from other output.
package stdout

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/blocking"
)

// Options configure a [Sink].
type Options struct {
	// Writer is where lines go. The default is [os.Stdout]; a program whose
	// reader may leave should then ignore SIGPIPE. The sink does not close it.
	Writer io.Writer
	// Key names the one member of each line. The default is "auditseal".
	// A record in a format that is not JSON, such as CSV, stands there as a string.
	Key string
	// Bare leaves the wrapping out.
	Bare bool
}

// A Sink writes lines to a stream that others may write to as well.
type Sink struct {
	opening []byte // nil if bare
	header  []byte // until it is written
	text    bool   // the format is not JSON

	runner blocking.Runner
	// A running job owns these, and header.
	writer io.Writer
	buffer []byte
	torn   bool
}

var validKey = lazy.Regexp(`^[\w.@-]+$`)

// New checks the options.
func New(o Options) (*Sink, error) {
	s := &Sink{writer: o.Writer}
	if s.writer == nil {
		s.writer = os.Stdout
	}
	switch key := cmp.Or(o.Key, "auditseal"); {
	case o.Bare && o.Key != "":
		return nil, fmt.Errorf("bare lines have no key, and %q is given as one", key)
	case !validKey().MatchString(key):
		return nil, fmt.Errorf("the key %q may hold only letters, digits and _ . @ -", key)
	case !o.Bare:
		s.opening = []byte(`{"` + key + `":`)
	}
	return s, nil
}

// SetHeader sets a line that is written before the first record.
func (s *Sink) SetHeader(header []byte) { s.header, s.text = bytes.Clone(header), true }

// Deliver implements [sink.Sink]. If ctx ends while a write is blocked, that
// write goes on alone, and the next one waits for it: no line is cut short.
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	if err := s.runner.Wait(ctx); err != nil || len(batch) == 0 {
		return err
	}
	s.buffer = s.buffer[:0]
	if s.torn {
		s.buffer = append(s.buffer, '\n')
	}
	if s.header != nil {
		s.appendLine(s.header)
	}
	for i := range batch {
		s.appendLine(batch[i].Body)
	}
	return s.runner.Run(ctx, func() error { return s.write(ctx) })
}

func (s *Sink) appendLine(body []byte) {
	s.buffer = append(s.buffer, s.opening...)
	switch {
	case s.opening == nil:
		s.buffer = append(s.buffer, body...)
	case s.text || !bytes.HasPrefix(body, []byte("{")):
		s.buffer = append(jsonx.AppendString(s.buffer, string(body)), '}')
	default:
		s.buffer = append(append(s.buffer, body...), '}')
	}
	s.buffer = append(s.buffer, '\n')
}

// atomicWrite is the most that Linux puts in a pipe without letting another writer in between.
const atomicWrite = 4096

// write hands the buffer over in whole lines.
func (s *Sink) write(ctx context.Context) error {
	for rest := s.buffer; len(rest) > 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		size := bytes.LastIndexByte(rest[:min(len(rest), atomicWrite)], '\n') + 1
		if size == 0 {
			size = bytes.IndexByte(rest, '\n') + 1
		}
		n, err := s.writer.Write(rest[:size])
		if n > 0 {
			s.torn = rest[n-1] != '\n'
		}
		if n < size || err != nil {
			return cmp.Or(err, io.ErrShortWrite)
		}
		rest, s.header = rest[size:], nil
	}
	return nil
}

// Acknowledges is true: a write that has returned is all that a stream can tell.
func (*Sink) Acknowledges() bool { return true }

// Close gives a blocked write a second to finish its line.
func (s *Sink) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return s.runner.Wait(ctx)
}
