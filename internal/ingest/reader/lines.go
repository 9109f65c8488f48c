package reader

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

// A LineDecoder reads lines or messages that each stand alone, on one goroutine.
// Unlike in [Read], a broken line cannot swallow the next, and nothing is decompressed.
type LineDecoder struct {
	table   *table // if the lines are the rows of a CSV with no header
	decoder formats.Decoder
}

// NewLineDecoder returns a decoder for options that have passed [Options.Check].
func NewLineDecoder(o Options) *LineDecoder {
	d := new(LineDecoder)
	d.decoder.Reset(o.forFormat())
	d.table = numberedTable(&d.decoder)
	return d
}

// Append appends the events of one line to items, read or refused. A line may give several, or
// none if it is blank or no audit event. The items share memory with line, and their Line is 0.
func (d *LineDecoder) Append(items []Item, line []byte) []Item {
	line = slices.Clip(bytes.TrimRight(bytes.TrimPrefix(line, []byte(byteOrderMark)), "\r\n"))
	start, trimmed := len(items), slices.Clip(bytes.TrimSpace(line))
	switch {
	case len(trimmed) == 0:
	case d.table != nil:
		items = append(items, d.row(line))
	case d.decoder.ReadsText():
		items = append(items, d.text(line))
	case trimmed[0] == '{':
		items = d.appendObject(items, trimmed)
	default:
		items = append(items, d.text(trimmed))
	}
	kept := slices.DeleteFunc(items[start:], func(item Item) bool { return errors.Is(item.Err, formats.ErrNotAudit) })
	return items[:start+len(kept)]
}

func (d *LineDecoder) appendObject(items []Item, text []byte) []Item {
	// Without a mapping file, most objects are events, and only a refused one may be a wrapper.
	if !d.decoder.AlwaysSplits() {
		item := Item{Raw: text}
		if item.Err = d.decoder.Decode(text, &item.Entry); item.Err == nil {
			return append(items, item)
		}
	}
	return appendSplit(items, &d.decoder, text)
}

func (d *LineDecoder) text(line []byte) Item {
	item := Item{Raw: line}
	isText, err := d.decoder.DecodeLine(line, &item.Entry)
	switch {
	case isText:
		item.Err = err
	case d.decoder.SkipsText(line):
		item.Err = formats.ErrNotAudit
	default:
		item.Err = invalid(record.Problem{Message: "not a JSON object; send one on each line, or begin the connection with a CSV header"})
	}
	return item
}

func (d *LineDecoder) row(line []byte) Item {
	item, width := Item{Raw: line}, len(d.table.header)
	cells, end, ok := d.table.scanRow(&window{data: line, maxSpan: len(line) + 1, err: io.EOF}, width)
	switch {
	case len(cells) > width:
		item.Err = invalid(d.table.wrongColumns("more"))
	case !ok:
		item.Err = invalid(record.Problem{Message: openQuoteMessage})
	case end < len(line):
		item.Err = invalid(record.Problem{Message: "a line ending stands inside the row; put its cell in quotes"})
	case len(cells) < width:
		item.Err = invalid(d.table.wrongColumns("fewer"))
	default:
		item.Err = d.table.Decode(cells, &item.Entry)
	}
	return item
}

func invalid(problem record.Problem) error {
	return &record.InvalidError{Problems: []record.Problem{problem}}
}
