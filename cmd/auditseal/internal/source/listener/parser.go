package listener

import (
	"bytes"
	"slices"

	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// A parser parses the lines of one connection. Unlike in a file, each JSON line stands alone, so a
// broken one cannot swallow the next, and nothing is decompressed.
type parser struct {
	options reader.Options
	decoder *reader.LineDecoder
	started bool
	header  []byte // with its line feed, if the connection carries CSV
}

func newParser(o reader.Options) *parser {
	return &parser{options: o, decoder: reader.NewLineDecoder(o)}
}

// parse returns the events among some lines. They share memory with text.
func (p *parser) parse(text []byte) (items []reader.Item) {
	for len(text) > 0 && p.header == nil {
		var line []byte
		line, text, _ = bytes.Cut(text, []byte("\n"))
		trimmed := bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\uFEFF")))
		if len(trimmed) == 0 {
			continue
		}
		if !p.started && p.isHeader(trimmed) {
			p.header = slices.Concat(trimmed, []byte("\n"))
		} else {
			items = p.decoder.Append(items, line)
		}
		p.started = true
		if len(line) > bufferBytes {
			// An idle connection must not keep a long line's buffers.
			p.decoder = reader.NewLineDecoder(p.options)
		}
	}
	if len(text) > 0 {
		return p.rows(text)
	}
	return items
}

// mayBeHeader excludes JSON, and whatever [reader.Read] would take for compressed data or UTF-16.
var mayBeHeader = lazy.Regexp(`^["\pL][\t\PC]*$`)

// isHeader reports whether a connection's first line is a CSV header.
func (p *parser) isHeader(line []byte) bool {
	if len(line) > bufferBytes || !mayBeHeader().Match(line) {
		return false
	}
	// A header alone gives neither an item nor an error.
	for batch, err := range reader.Read(bytes.NewReader(line), p.options) {
		if err != nil || len(batch.Items)+batch.Skipped > 0 {
			return false
		}
	}
	return true
}

// rows parses CSV rows, by reading them behind the connection's header as if they were a file.
func (p *parser) rows(text []byte) (items []reader.Item) {
	// To a file's reader a lone CR ends a row, and one line could become millions.
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte(`\r`))
	for batch, err := range reader.Read(bytes.NewReader(slices.Concat(p.header, text)), p.options) {
		items = append(items, batch.Items...)
		if err != nil {
			items = append(items, refused(text, record.Problem{Message: err.Error()}))
		}
	}
	return items
}

func (p *parser) tooLarge(start []byte) []reader.Item {
	return []reader.Item{refused(start, p.options.Limits.TooLarge())}
}

func refused(text []byte, problem record.Problem) reader.Item {
	return reader.Item{Raw: text, Err: &record.InvalidError{Problems: []record.Problem{problem}}}
}
