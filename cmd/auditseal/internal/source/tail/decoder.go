package tail

import (
	"bytes"
	"slices"

	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// A decoder turns the lines of one stream into events.
type decoder struct {
	options reader.Options
	lines   *reader.LineDecoder
	header  []byte // with its line feed, if the stream is a CSV
}

// mayBeHeader excludes JSON, and whatever [reader.Read] would take for compressed data or UTF-16.
var mayBeHeader = lazy.Regexp(`^\x{feff}?["\pL_@#][\t\PC]*\r?\n$`)

// newDecoder returns the decoder for a stream that starts with the line first.
func newDecoder(options reader.Options, first []byte) *decoder {
	d := &decoder{options: options, lines: reader.NewLineDecoder(options)}
	if !mayBeHeader().Match(first) {
		return d
	}
	// A header alone gives neither an item nor an error.
	for batch, err := range reader.Read(bytes.NewReader(first), options) {
		if err != nil || len(batch.Items)+batch.Skipped > 0 {
			return d
		}
	}
	d.header = first
	return d
}

// decode returns the events of a line, read or refused. A header gives none.
func (d *decoder) decode(text []byte, tooLong bool) (items []reader.Item) {
	// After a power cut, a file may have zeros in place of its last lines, and the next line follows them.
	if rest := bytes.TrimLeft(text, "\x00"); !tooLong && len(text)-len(rest) > 1 { // one zero is UTF-16
		zeros := record.Problem{Message: "the file has zeros here, as a crash leaves in place of lines that had not reached the disk"}
		return append([]reader.Item{refused(text[:len(text)-len(rest)], zeros)}, d.decode(rest, false)...)
	}
	switch {
	case tooLong:
		return []reader.Item{refused(text[:min(len(text), markBytes)], d.options.Limits.TooLarge())}
	case d.header == nil:
		return d.lines.Append(nil, text)
	case bytes.Equal(text, d.header):
		return nil
	}
	for batch, err := range reader.Read(bytes.NewReader(slices.Concat(d.header, text)), d.options) {
		items = append(items, batch.Items...)
		if err != nil {
			items = append(items, refused(text, record.Problem{Message: err.Error()}))
		}
	}
	return items
}

func refused(text []byte, problem record.Problem) reader.Item {
	return reader.Item{Raw: text, Err: &record.InvalidError{Problems: []record.Problem{problem}}}
}
