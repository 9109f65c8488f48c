// Package file is the source that imports files and standard input, for `auditseal append`.
//
// Three goroutines form a pipeline: one parses, one encodes, and the caller's commits.
// The order of the input is kept, and only one batch is committed at a time, so
// after a failure there is one line of the input from which to go on.
package file

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// StdinName stands for standard input in a list of files.
const StdinName = "-"

// An Importer moves events from files into a log. It runs once.
type Importer struct {
	Files   []string
	Stdin   *os.File
	Options reader.Options
	// Remote leads to the log's writer if that is another process.
	// The log given to Run then has auditing turned off, and only checks the events.
	Remote *rpc.Conn
	// Send is like Remote, for a collector on another machine. Without an error, it returns a result for each entry.
	Send func([]*line.Entry) ([]engine.AppendResult, error)

	// Receipts, if set, gets a JSON line for each event once it is durable.
	Receipts io.Writer
	// Preview, if set, gets a JSON line for each of the first events, as screened for secrets.
	Preview io.Writer
	// Rejects, if set, gets each refused event as it was given.
	Rejects io.Writer
	// Warnf gets the lines that are meant for a person. It may be called from any goroutine.
	Warnf func(format string, args ...any)
	// Progress is told after each commit how many bytes of the input have been read.
	Progress func(read int64)

	// Totals say what was done, also after an error.
	Totals Totals

	logID      string // of the writer's own log, as opposed to a side log
	previewed  int
	bytesRead  atomic.Int64
	lastHeader []byte // the CSV header last written to Rejects
	refused    refusals
}

// A chunk is part of one input, on its way through the pipeline.
type chunk struct {
	reader.Batch
	file    string
	err     error // what ended the input; such a chunk has no items
	encoded *engine.Batch
}

// Run imports the files in order. If ctx ends, it finishes the commit in progress and stops.
func (im *Importer) Run(ctx context.Context, log *control.Log) error {
	// The reader may be blocked on a pipe, so nothing waits for it to stop.
	stop := make(chan struct{})
	defer close(stop)
	defer im.warnHidden()
	parsed, encoded := make(chan chunk, 1), make(chan chunk, 1)
	im.logID = log.ID()
	im.Options.Limits = log.Limits()
	go im.readAll(parsed, stop)
	go encodeAll(log, parsed, encoded, stop)
	for ctx.Err() == nil {
		select {
		case c, more := <-encoded:
			if !more {
				return nil
			}
			if err := im.commit(context.WithoutCancel(ctx), c); err != nil {
				return err
			}
			im.Progress(im.bytesRead.Load())
		case <-ctx.Done():
		}
	}
	im.Warnf("Interrupted: the rest of the input was not read.")
	im.Totals.Incomplete = true
	return nil
}

// send reports false if the pipeline has stopped.
func send(to chan<- chunk, c chunk, stop <-chan struct{}) bool {
	select {
	case to <- c:
		return true
	case <-stop:
		return false
	}
}

func (im *Importer) readAll(parsed chan<- chunk, stop <-chan struct{}) {
	defer close(parsed)
	noticed := map[string]bool{}
	for _, name := range im.Files {
		var err error
		file := im.Stdin
		if name == StdinName {
			name = "stdin"
		} else if file, err = os.Open(name); err != nil {
			send(parsed, chunk{file: name, err: err}, stop)
			return
		}
		opts := im.Options
		opts.Notice = func(notice string) {
			if !noticed[notice] {
				noticed[notice] = true
				im.Warnf("%s: note: %s", name, notice)
			}
		}
		for batch, err := range reader.Read(countingReader{file, &im.bytesRead}, opts) {
			if !send(parsed, chunk{Batch: batch, file: name, err: err}, stop) {
				return
			}
		}
		if file != im.Stdin {
			_ = file.Close() // it was only read
		}
	}
}

type countingReader struct {
	io.Reader
	count *atomic.Int64
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.count.Add(int64(n))
	return n, err
}

func encodeAll(log *control.Log, parsed <-chan chunk, encoded chan<- chunk, stop <-chan struct{}) {
	defer close(encoded)
	for c := range parsed {
		// A pipe cannot be read again, and a required sink that fails now may be back within the timeout.
		c.encoded = source.Encode(log, c.Items, engine.BatchOptions{Mode: engine.SkipRefused, WriteIfNotReady: true})
		if !send(encoded, c, stop) {
			return
		}
	}
}

// commit stores one chunk and reports on it. A file that turns out to be
// malformed ends there, and the import goes on with the next.
func (im *Importer) commit(ctx context.Context, c chunk) error {
	if err := im.preview(c.encoded); err != nil {
		return err
	}
	results, err := c.encoded.Commit(ctx)
	if err == nil && (im.Remote != nil || im.Send != nil) {
		err = im.forward(ctx, c.Items, results)
	}
	if err != nil {
		return fmt.Errorf("%s:%d: stopped here; everything before it is stored: %w", c.file, c.Items[0].Line, err)
	}
	if err := im.report(c, results); err != nil {
		return fmt.Errorf("%s: stopped after line %d: %w", c.file, c.Items[len(c.Items)-1].Line, err)
	}
	malformed, ok := errors.AsType[*reader.Error](c.err)
	if _, unreadable := errors.AsType[*fs.PathError](c.err); !ok || unreadable {
		return c.err
	}
	im.Warnf("%s:%d: %v", c.file, malformed.Line, malformed.Err)
	im.Totals.Incomplete = true
	return nil
}

// forward sends the items that passed the local checks to the running writer,
// and replaces their results with the writer's.
func (im *Importer) forward(ctx context.Context, items []reader.Item, results []engine.AppendResult) error {
	var entries []*line.Entry
	for i := range items {
		if results[i].Status != engine.Refused {
			entries = append(entries, &items[i].Entry)
		}
	}
	if entries == nil {
		return nil
	}
	var remote []engine.AppendResult
	var err error
	if im.Send != nil {
		remote, err = im.Send(entries)
	} else {
		im.logID, remote, err = rpc.AppendEntries(ctx, im.Remote, entries)
	}
	if err != nil {
		return err
	}
	for i := range results {
		if results[i].Status != engine.Refused {
			results[i], remote = remote[0], remote[1:]
		}
	}
	return nil
}
