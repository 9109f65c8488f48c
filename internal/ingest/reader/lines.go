package reader

import (
	"bytes"
	"errors"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

// A LineDecoder reads lines or messages that each stand alone, on one goroutine.
// Unlike in [Read], a broken line cannot swallow the next, and nothing is decompressed.
type LineDecoder struct {
	options Options
	decoder formats.Decoder
}

// NewLineDecoder returns a decoder for options that have passed [Options.Check].
func NewLineDecoder(o Options) *LineDecoder {
	d := &LineDecoder{options: o}
	d.decoder.Reset(o.forFormat())
	return d
}

// Append appends the events of one line to items, read or refused. A line may give several, or
// none if it is blank or no audit event. The items share memory with line, and their Line is 0.
func (d *LineDecoder) Append(items []Item, line []byte) []Item {
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark)))
	item := Item{Raw: line[:len(line):len(line)]}
	switch {
	case len(line) == 0:
		return items
	case line[0] == '{':
		item.Err = d.decoder.Decode(item.Raw, &item.Entry)
	case d.decoder.SkipsText(line):
		return items
	default:
		item.Err = &record.InvalidError{Problems: []record.Problem{{
			Message: "not a JSON object; send one on each line, or begin the connection with a CSV header"}}}
	}
	if errors.Is(item.Err, formats.ErrNotAudit) {
		return items
	}
	return append(items, item)
}
