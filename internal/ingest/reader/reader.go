// Package reader reads events from the files and streams that people have: compressed or
// plain, in any common encoding, as JSON in any layout or as CSV. Its memory is bounded by
// the limit on one event. docs/reference/input-formats.md describes it.
//
// It finds where each event starts and ends, and package formats interprets the event. A
// damaged event is refused by itself, and reading resumes at the next.
package reader

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

// Options say how an input is read. The zero value detects everything.
type Options struct {
	Format      string               // --from; "" detects each object's
	MappingFile *formats.MappingFile // --from FILE.toml, in place of Format
	Map         []formats.Mapping    // --map
	Zone        *time.Location       // --timezone; nil is UTC, with one notice
	DateOrder   string               // --date-order: "", "dmy" or "mdy"
	Encoding    string               // --encoding, such as windows-1252; a byte-order mark overrides it
	Limits      line.Limits
	// Repair is for the network: broken Unicode and duplicate keys are repaired
	// and listed in Entry.Sanitized, not refused.
	Repair bool
	// RefuseBroken is for OTLP and syslog: a malformed event is refused, not kept as a plain message.
	RefuseBroken bool
	// MaxBytes, if not 0, ends the input with [ErrTooLarge] past that size, once decompressed.
	MaxBytes int64
	// Notice, if set, receives warnings for the user. Each is made once in a Read.
	Notice func(string)
}

// MappingFiles are the mappings that a configuration has loaded, by name.
type MappingFiles map[string]*formats.MappingFile

// Options returns the options for a loaded mapping or a built-in format. It opens no file.
func (m MappingFiles) Options(name string) Options {
	if file := m[name]; file != nil {
		return Options{MappingFile: file}
	}
	return Options{Format: name}
}

// Check reports a setting that cannot work, naming its flag.
func (o Options) Check() error {
	if _, err := encodingNamed(o.Encoding); err != nil {
		return err
	}
	return o.forFormat().Check()
}

func (o Options) forFormat() formats.Options {
	return formats.Options{
		Format: o.Format, File: o.MappingFile, Map: o.Map, Zone: o.Zone, DateOrder: o.DateOrder,
		Limits: o.Limits, Repair: o.Repair, Notice: o.Notice,
	}
}

// An Item is one event, read or refused.
type Item struct {
	Line  int // where it starts in the decompressed, decoded text, from 1
	Entry line.Entry
	// Raw is the text as given, without a final line ending; of an event past
	// the size limit, only its start. It may share memory with Entry.RawDetail.
	Raw []byte
	Err error // a [*record.InvalidError]; the events around it are not affected
}

// A Batch is a run of items. It stays valid after the next is read.
type Batch struct {
	Items   []Item
	Skipped int    // lines that are not audit events, as in a NAAS log
	Header  []byte // a CSV's header row, without its line ending
}

// An Error ends an input early. The events before Line have been yielded.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

const (
	batchItems = 1024
	batchBytes = 1 << 20
)

// errStopped unwinds a read whose caller wants no more.
var errStopped = errors.New("stopped")

// Read yields the events of r in order. It yields what it has before any read
// that may block. An error comes last, with an empty batch; unless it is one
// of [Options.Check], it is an [*Error].
func Read(r io.Reader, o Options) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		if err := o.Check(); err != nil {
			yield(Batch{}, err)
			return
		}
		p := parsers.Get().(*parser)
		p.reset(o, yield)
		err := p.run(r)
		p.flush()
		if err != nil && !p.stopped {
			yield(Batch{}, &Error{Line: p.line, Err: err})
		}
		p.reset(Options{}, nil)
		parsers.Put(p)
	}
}

// parsers keep their buffers, since a collector reads one small input for each request.
var parsers = sync.Pool{New: func() any { return new(parser) }}

// A parser reads one input.
type parser struct {
	window
	layout
	options Options
	decoder *formats.Decoder

	yield     func(Batch, error) bool
	stopped   bool
	batch     Batch
	batchSize int // in bytes
	lastCount int // of the previous batch, which is the best guess at the next
}

func (p *parser) reset(o Options, yield func(Batch, error) bool) {
	o.Limits = o.Limits.OrDefault()
	if p.decoder == nil {
		p.decoder = new(formats.Decoder)
	}
	p.decoder.Reset(o.forFormat())
	*p = parser{window: p.emptied(o.Limits), options: o, decoder: p.decoder, yield: yield}
}

func (p *parser) run(r io.Reader) error {
	if mayBlock(r) {
		r = &flushingReader{r, p}
	}
	release, err := p.open(r, p.options.Encoding, p.options.MaxBytes)
	defer release()
	if err != nil {
		return err
	}
	switch table := numberedTable(p.decoder); {
	case table != nil:
		p.readTable(table)
	case p.decoder.ReadsText():
		p.readLines()
	default:
		err = p.readAll()
	}
	if p.failed() {
		return p.err
	}
	return err
}

// A flushingReader hands over the events read so far before it waits for more.
type flushingReader struct {
	source io.Reader
	parser *parser
}

func (f *flushingReader) Read(b []byte) (int, error) {
	f.parser.flush()
	if f.parser.stopped {
		return 0, errStopped
	}
	return f.source.Read(b)
}

// flush yields the current batch, unless it is empty.
func (p *parser) flush() {
	if p.stopped || len(p.batch.Items) == 0 && p.batch.Skipped == 0 {
		return
	}
	batch := p.batch
	p.batch, p.batchSize, p.lastCount = Batch{Header: batch.Header}, 0, len(batch.Items)
	p.stopped = !p.yield(batch, nil)
}

// add appends an item to the batch, unless it is no audit event.
func (p *parser) add(item *Item) {
	if errors.Is(item.Err, formats.ErrNotAudit) {
		p.batch.Skipped++
		return
	}
	if p.batch.Items == nil {
		p.batch.Items = make([]Item, 0, min(p.lastCount+p.lastCount/8+1, batchItems))
	}
	p.batch.Items = append(p.batch.Items, *item)
	p.batchSize += len(item.Raw)
	if len(p.batch.Items) >= batchItems || p.batchSize >= batchBytes {
		p.flush()
	}
}

func (p *parser) refuse(line int, raw []byte, problem record.Problem) {
	p.add(&Item{Line: line, Raw: raw, Err: &record.InvalidError{Problems: []record.Problem{problem}}})
}
