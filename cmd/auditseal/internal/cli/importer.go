package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"sync/atomic"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/record"
)

const standardInput = "-"

// An importer moves events from files into the log. Reading, encoding and
// committing overlap, and the order is kept.
type importer struct {
	*app
	tally
	flags   *appendFlags
	files   []string
	log     string
	rejects *os.File
	// remote is the writer if that is another process. The log here then only checks.
	remote *control.Conn

	total      int64
	read       atomic.Int64
	lastHeader []byte // written to rejects
}

type tally struct {
	stored, repeated, refused, skipped int64
	aside                              int64 // of stored
	first, last                        int64
	cutShort                           bool
}

// A chunk is part of one input, on its way through the stages.
type chunk struct {
	reader.Batch
	file    string
	err     error // that ended the input
	encoded *engine.Batch
}

func (im *importer) run(ctx context.Context, log *engine.Engine) error {
	// The reader may be blocked on a pipe, so nothing waits for it to stop.
	stop := make(chan struct{})
	defer close(stop)
	parsed, encoded := make(chan chunk, 1), make(chan chunk, 1)
	im.log, im.flags.input.Limits = log.ID(), log.Limits()
	go im.readAll(parsed, stop)
	go encodeAll(log, parsed, encoded, stop)
	step, end := im.stderr.progress("sealing")
	defer end()
	for ctx.Err() == nil {
		select {
		case c, more := <-encoded:
			if !more {
				return nil
			}
			if err := im.commit(context.WithoutCancel(ctx), c); err != nil {
				return err
			}
			step(im.read.Load(), im.total)
		case <-ctx.Done():
		}
	}
	im.sayf("Interrupted: the rest of the input was not read.")
	im.cutShort = true
	return nil
}

func send(to chan<- chunk, c chunk, stop <-chan struct{}) bool {
	select {
	case to <- c:
		return true
	case <-stop:
		return false
	}
}

func (im *importer) readAll(parsed chan<- chunk, stop <-chan struct{}) {
	defer close(parsed)
	noticed := map[string]bool{}
	for _, name := range im.files {
		var err error
		file := im.stdin
		if name == standardInput {
			name = "stdin"
		} else if file, err = os.Open(name); err != nil {
			send(parsed, chunk{file: name, err: err}, stop)
			return
		}
		opts := im.flags.input
		opts.Notice = func(notice string) {
			if !noticed[notice] {
				noticed[notice] = true
				im.sayf("%s: note: %s", name, notice)
			}
		}
		for batch, err := range reader.Read(countingReader{file, &im.read}, opts) {
			if !send(parsed, chunk{Batch: batch, file: name, err: err}, stop) {
				return
			}
		}
		if file != im.stdin {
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

func encodeAll(log *engine.Engine, parsed <-chan chunk, encoded chan<- chunk, stop <-chan struct{}) {
	defer close(encoded)
	for c := range parsed {
		c.encoded = log.NewBatch(len(c.Items))
		for i := range c.Items {
			if item := &c.Items[i]; item.Err == nil {
				item.Err = c.encoded.Add(&item.Entry)
			} else {
				item.Err = log.Refuse(item.Err)
			}
			if err := c.Items[i].Err; errors.Is(err, auditseal.ErrNotAvailable) { // no fault of the event's
				c.Items, c.err = c.Items[:i], fmt.Errorf("%s:%d: stopped here; everything before it is stored: %w", c.file, c.Items[i].Line, err)
				break
			}
		}
		if !send(encoded, c, stop) {
			return
		}
	}
}

// commit stores one chunk before the next is submitted, so that a failure has
// one place in the input from which to go on.
func (im *importer) commit(ctx context.Context, c chunk) error {
	var receipts []record.Receipt
	err := c.encoded.Submit(ctx)
	if err == nil {
		receipts, err = c.encoded.Wait(ctx)
	}
	if err == nil && im.remote != nil {
		receipts, err = im.forward(ctx, c.Items)
	}
	if err != nil {
		return fmt.Errorf("%s:%d: stopped here; everything before it is stored: %w", c.file, c.Items[0].Line, err)
	}
	im.skipped += int64(c.Skipped)
	if err := errors.Join(im.acknowledge(receipts), im.reject(c)); err != nil {
		return fmt.Errorf("%s: stopped after line %d: %w", c.file, c.Items[len(c.Items)-1].Line, err)
	}
	ended, ok := errors.AsType[*reader.Error](c.err)
	if _, unreadable := errors.AsType[*fs.PathError](c.err); !ok || unreadable {
		return c.err
	}
	im.sayf("%s:%d: %v", c.file, ended.Line, ended.Err)
	im.cutShort = true
	return nil
}

// forward has the running writer store the items, and notes which of them it refuses.
func (im *importer) forward(ctx context.Context, items []reader.Item) (receipts []record.Receipt, err error) {
	var sent []*reader.Item
	var entries []control.Entry
	for i := range items {
		if item := &items[i]; item.Err == nil {
			sent, entries = append(sent, item), append(entries, control.NewEntry(&item.Entry))
		}
	}
	if entries == nil {
		return nil, nil
	}
	appended, err := control.Append.Call(ctx, im.remote, entries)
	im.log = appended.Log
	for i, fate := range appended.Fates {
		fate.Receipt.Repeated = fate.Repeated
		if len(fate.Problems) > 0 {
			sent[i].Err = &record.InvalidError{Problems: fate.Problems}
		} else {
			receipts = append(receipts, fate.Receipt)
		}
	}
	return receipts, err
}

func (im *importer) acknowledge(receipts []record.Receipt) error {
	var text []byte
	for i := range receipts {
		r := &receipts[i]
		if im.flags.receipts {
			text = append(appendReceipt(text, r), '\n')
		}
		if r.Repeated {
			im.repeated++
			continue
		}
		if r.Log != im.log {
			im.aside++
		}
		if im.stored == 0 {
			im.first = r.Seq
		}
		im.stored, im.last = im.stored+1, r.Seq
	}
	if len(text) == 0 {
		return nil
	}
	_, err := im.stdout.Write(text)
	return err
}

func appendReceipt(dst []byte, r *record.Receipt) []byte {
	dst = jsonx.AppendString(append(dst, `{"event_id":`...), r.EventID)
	dst = jsonx.AppendString(append(dst, `,"log":`...), r.Log)
	dst = strconv.AppendInt(append(dst, `,"seq":`...), r.Seq, 10)
	return append(jsonx.AppendString(append(dst, `,"hash":`...), r.Hash.String()), '}')
}

func (im *importer) reject(c chunk) error {
	var kept []byte
	for i := range c.Items {
		item := &c.Items[i]
		if item.Err == nil {
			continue
		}
		im.refused++
		im.sayf("%s:%d: %v", c.file, item.Line, item.Err)
		if c.Header != nil && !bytes.Equal(c.Header, im.lastHeader) {
			kept = append(append(kept, c.Header...), '\n')
		}
		kept, im.lastHeader = append(append(kept, item.Raw...), '\n'), c.Header
	}
	if im.rejects == nil || len(kept) == 0 {
		return nil
	}
	_, err := im.rejects.Write(kept)
	return err
}
