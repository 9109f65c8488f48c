package reader

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

// readLines reads the whole input as the text lines of a mapping.
func (p *parser) readLines() {
	for !p.stopped && p.skipLineEnds() {
		switch {
		case p.hasPrefix(byteOrderMark): // at the start, or where files were joined
			p.consume(len(byteOrderMark))
			continue
		case p.hasPrefix("\x00"):
			p.skipZeros()
			continue
		}
		line := p.line
		text, whole := p.takeLine("\n")
		switch {
		case p.failed() && len(p.data) == 0:
			return
		case !whole:
			p.refuse(line, text, p.options.Limits.TooLarge())
		case len(bytes.TrimSpace(text)) > 0:
			p.addTextLine(line, text)
		}
	}
}

// addTextLine reports false, and adds nothing, if no mapping for text applies to the line.
func (p *parser) addTextLine(line int, text []byte) (isText bool) {
	item := Item{Line: line, Raw: text}
	if isText, item.Err = p.decoder.DecodeLine(text, &item.Entry); isText {
		p.releaseHeld()
		p.add(&item)
	}
	return isText
}

// numberedTable returns the table of a CSV that has no header, or nil.
func numberedTable(d *formats.Decoder) *table {
	rows, names, delimiter := d.NumberedTable()
	if rows == nil {
		return nil
	}
	return &table{Table: rows, dialect: dialect{delimiter: delimiter}, header: names, numbered: true}
}

func (t *table) wrongColumns(comparison string) record.Problem {
	return record.Problem{Message: fmt.Sprintf(
		"the row has %s cells than the mapping's columns = %d; check that, and that its delimiter is %q", comparison, len(t.header), t.delimiter)}
}

// addValue adds the events of one JSON value, which may be an element of an open list.
func (p *parser) addValue(line int, text []byte) {
	text = formats.WithWrapper(text, p.wrapperFields())
	if !p.decoder.AlwaysSplits() {
		item := Item{Line: line, Raw: text}
		item.Err = p.decoder.Decode(text, &item.Entry)
		p.releaseHeld() // after decoding, since the event shows whether the text above belongs to a NAAS log
		p.add(&item)
		return
	}
	p.releaseHeld()
	for _, item := range appendSplit(nil, p.decoder, text) {
		item.Line = line
		p.add(&item)
	}
}

// appendSplit appends an item for each event in an object.
func appendSplit(items []Item, d *formats.Decoder, text []byte) []Item {
	parts, err := d.Split(text)
	if err != nil {
		return append(items, Item{Raw: text, Err: err})
	}
	for _, part := range parts {
		item := Item{Raw: slices.Clip(part)}
		item.Err = d.Decode(item.Raw, &item.Entry)
		items = append(items, item)
	}
	return items
}

// wrapperFields returns the members that the events of the innermost list inherit, or nil.
func (p *parser) wrapperFields() jsonx.Value {
	if len(p.lists) == 0 {
		return nil
	}
	return p.lists[len(p.lists)-1].fields
}

// openWrapper opens the list that s has found. Of a wrapper that is too large to see whole,
// or damaged, the events inherit only the members before the list.
func (p *parser) openWrapper(s *scanner, whole bool) {
	var fields jsonx.Value
	if p.decoder.KeepsWrapper() {
		if whole {
			fields = p.decoder.WrapperFields(p.data[:s.pos])
		}
		if whole = fields != nil; !whole {
			fields = p.decoder.WrapperFields(slices.Concat(p.data[:s.list], []byte("]}")))
		}
		fields = formats.WithWrapper(fields, p.wrapperFields())
	}
	p.openList(s.list, list{wrapped: true, fields: fields, hasAllFields: whole && fields != nil})
}

// checkWrapperEnd refuses the members after a list if its events should have had them.
func (p *parser) checkWrapperEnd(closed list, line int, rest []byte) {
	if len(rest) <= 1 || closed.hasAllFields {
		return
	}
	members := slices.Concat([]byte(`{"":0`), rest)
	switch {
	case p.decoder.KeepsWrapper() && p.decoder.Maps(p.decoder.WrapperFields(members)):
		p.refuse(line, rest, record.Problem{Message: "the events before these mapped keys were read without them, " +
			"because their wrapper is damaged or over twice the size limit; put the keys before the list"})
	case p.decoder.IsEvent(members):
		p.refuse(line, rest, record.Problem{Message: "this object has the keys of an event after a list that was read as its events"})
	}
}
