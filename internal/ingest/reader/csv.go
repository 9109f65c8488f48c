package reader

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

const (
	delimiters = ",;\t|"
	maxColumns = 4096
	// maxPadding is how many empty cells may end a row: a spreadsheet's width.
	maxPadding = 16384
)

const openQuoteMessage = "a quoted cell is not closed where it should be; inside one, write each quote twice"

// A table is a CSV whose header has been found.
type table struct {
	*formats.Table
	dialect
	header []string
	// numbered says that the input has no header, and the columns are named 1, 2, 3.
	numbered bool
}

type dialect struct {
	delimiter byte
	padded    bool // spaces around a cell are layout, since the header has them too
}

// tableForHeader returns the table that text is the header of, or nil. Of the delimiters
// that give a usable header, it picks the one with the most columns.
func (p *parser) tableForHeader(text []byte) (best *table) {
	for _, delimiter := range []byte(delimiters) {
		header := splitLine(text, delimiter)
		for len(header) > 0 && header[len(header)-1] == "" {
			header = header[:len(header)-1]
		}
		if len(header) == 0 || len(header) > maxColumns || best != nil && len(header) <= len(best.header) {
			continue
		}
		if rows := p.decoder.Table(header); rows != nil {
			padded := bytes.Contains(text, []byte{delimiter, ' '}) || bytes.Contains(text, []byte{' ', delimiter})
			best, p.batch.Header = &table{rows, dialect{delimiter, padded}, header, false}, text
		}
	}
	return best
}

// splitLine returns the trimmed cells of a line, or nil if it is no row.
func splitLine(text []byte, delimiter byte) []string {
	w := window{data: text, maxSpan: len(text) + 1, err: io.EOF}
	cells, _, ok := dialect{delimiter, true}.scanRow(&w, maxColumns)
	if !ok {
		return nil
	}
	return cells
}

// readTable reads the rest of the input as rows of t.
func (p *parser) readTable(t *table) {
	for !p.stopped && p.skipLineEnds() {
		if p.hasPrefix(byteOrderMark) { // where files were joined
			p.consume(len(byteOrderMark))
			continue
		}
		line := p.line
		cells, end, ok := t.scanRow(&p.window, len(t.header))
		switch {
		case p.failed() && end >= len(p.data):
			return
		case ok:
			p.addRow(t, cells, &Item{Line: line, Raw: p.take(end)})
		default:
			// Only the first line is given up, so that a stray quote costs one row.
			problem := record.Problem{Message: openQuoteMessage}
			text, whole := p.takeLine("\r\n")
			if !whole {
				problem = p.options.Limits.TooLarge()
			} else if len(cells) > len(t.header) {
				problem = t.wrongWidth("more")
			}
			p.refuse(line, text, problem)
		}
	}
}

// skipLineEnds consumes LF, CRLF and CR, and reports whether anything follows.
func (p *parser) skipLineEnds() bool {
	for previous := byte(0); ; p.data = p.data[1:] {
		b, ok := p.at(0)
		if b != '\r' && b != '\n' {
			return ok
		}
		if b == '\r' || previous != '\r' {
			p.line++
		}
		previous = b
	}
}

func (p *parser) addRow(t *table, cells []string, item *Item) {
	switch {
	case !slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, " \t\x1a") != "" }):
		// An empty row, or the end-of-file mark of DOS.
	case !t.numbered && slices.Equal(cells, t.header):
		// The header again, where files were joined.
	case len(cells) > len(t.header):
		p.refuse(item.Line, item.Raw, t.wrongWidth("more"))
	case len(cells) < len(t.header):
		p.refuse(item.Line, item.Raw, t.wrongWidth("fewer"))
	default:
		item.Err = t.Decode(cells, &item.Entry)
		p.add(item)
	}
}

func (t *table) wrongWidth(comparison string) record.Problem {
	if t.numbered {
		return t.wrongColumns(comparison)
	}
	return record.Problem{Message: fmt.Sprintf(
		"the row has %s cells than the header's %d; it may be cut short, or a cell that holds %q may lack its quotes",
		comparison, len(t.header), t.delimiter)}
}

// scanRow reads the row at the start of w, without consuming it. Empty cells
// past width are dropped. Unlike encoding/csv it is bounded in memory, and lets
// the caller go back after a quote that is never closed.
func (d dialect) scanRow(w *window, width int) (cells []string, end int, ok bool) {
	cells = make([]string, 0, min(width, 32))
	stops := string([]byte{d.delimiter, '\r', '\n'})
	for position, extra := 0, 0; ; position++ {
		var cell string
		if cell, position, ok = d.scanCell(w, position, stops); !ok {
			return cells, position, false
		}
		if len(cells) < width || len(cells) == width && cell != "" {
			cells = append(cells, cell)
		} else {
			extra++
		}
		if extra > maxPadding {
			return cells, position, false
		}
		if b, _ := w.at(position); b != d.delimiter {
			return cells, position, position < w.maxSpan
		}
	}
}

// scanCell reads the cell that starts at from, and returns the position after it. It
// reports false if a quote is not closed properly.
func (d dialect) scanCell(w *window, from int, stops string) (cell string, end int, ok bool) {
	if d.padded {
		from = w.skip(from, " ")
	}
	if first, _ := w.at(from); first != '"' {
		end, _ = w.index(from, stops)
		cell = string(w.data[from:end])
		if d.padded {
			cell = strings.TrimRight(cell, " ")
		}
		return cell, end, true
	}
	for end = from + 1; ; end += 2 {
		if end, ok = w.index(end, `"`); !ok {
			return "", end, false
		}
		if next, _ := w.at(end + 1); next != '"' {
			break
		}
	}
	// A line ending in a cell is the file's, not the value's.
	cell = strings.ReplaceAll(strings.ReplaceAll(string(w.data[from+1:end]), `""`, `"`), "\r\n", "\n")
	end = w.skip(end+1, " ")
	next, more := w.at(end)
	return cell, end, !more || oneOf(next, stops)
}
