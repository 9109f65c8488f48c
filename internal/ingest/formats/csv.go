package formats

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// A Table reads the rows under one CSV header.
type Table struct {
	decoder *Decoder
	names   []string // distinct; "" where the header has a gap
	// fields is set for our own input, whose columns can nest, as in detail.user.name.
	fields *column
}

// A column is a member of the object that a row becomes.
type column struct {
	name     string
	cell     int // or -1 for one that only groups others
	kind     cellKind
	children []*column
}

type cellKind int

const (
	textCell      cellKind = iota
	structureCell          // JSON if it starts as an object or an array, else text
	detailCell             // JSON if all of it is, else text
)

// Table returns a reader for the rows under header, or nil if these cells are
// not a header that leads to events.
func (d *Decoder) Table(header []string) *Table {
	t := &Table{decoder: d}
	var distinct jsonx.Names
	var o object
	for _, name := range header {
		if name = strings.TrimSpace(name); name != "" {
			name = distinct.Claim(name)
			o = append(o, member{[]byte(name), jsonx.Value(`""`)})
		}
		t.names = append(t.names, name)
	}
	constantsOnly := !slices.ContainsFunc(d.options.Map, func(m Mapping) bool { return m.path != nil })
	switch {
	case d.file != nil && !d.file.uses(o):
		return nil
	case d.file != nil, d.mappingsFit(o):
		return t
	case len(o) < 2 || d.actionPath() != nil:
		return nil
	case d.forced != nil && o.has(d.forced.actionKey), detect(o) != nil:
		return t
	case constantsOnly && d.hasMapping("action"):
		// No column's name is asked for, so only its look tells a header from a row of data.
		if slices.ContainsFunc(o, func(m member) bool { _, ours := callerKey(m.name); return ours }) {
			return t
		}
		if slices.ContainsFunc(header, looksLikeData) {
			return nil
		}
		d.notice("header", "the first row of the table is read as its header; if it is an event, put a row of column names above it")
		return t
	case !o.has("action"):
		return nil
	}
	if fields, allKnown := nestColumns(t.names); len(d.options.Map) == 0 && d.forced == nil && (allKnown || d.options.Format != CSV) {
		t.fields = fields
	}
	return t
}

// dataCell matches what no column is named: a number, a date, a time of day, an IP
// or email address, a UUID, a URL or a path, JSON, or the placeholder -.
var dataCell = lazy.Regexp(`^[-+]?[\d.,]*\d$|\d[-/.]\d\d?[-/.]\d|\d:\d\d|^[[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:]*$|` +
	`\w@\w|^[[:xdigit:]]{8}-[[:xdigit:]]{4}-|://|^/|^\{|^-$`)

func looksLikeData(cell string) bool { return dataCell().MatchString(strings.TrimSpace(cell)) }

// NoHeader explains why a table whose first row is header cannot be read.
func (d *Decoder) NoHeader(header []string) error {
	if d.file != nil {
		return fmt.Errorf("no row is a header with a column that the mapping %s reads; check the names in it, "+
			"or, if there is no header, give columns = %d and name them by number", d.file.Name, len(header))
	}
	path := d.actionPath()
	if path == nil && d.hasMapping("action") {
		return errors.New("this looks like CSV, but no row is a header with the columns to read; if it starts with data, put a row of column names above it")
	}
	if path == nil {
		return errors.New("this looks like CSV, but no row is a header with a column named action; " +
			"say which column is which, as in --map action=COLUMN --map principal=COLUMN")
	}
	if near := field.Nearest(strings.Join(path, "."), header); near != "" {
		return fmt.Errorf("--map action=%s: there is no such column; did you mean %s?", path, printable([]byte(near)))
	}
	return fmt.Errorf("--map action=%s: no row is a header with that column", path)
}

// nestColumns arranges the columns of our own input as the members of an event.
func nestColumns(names []string) (root *column, allKnown bool) {
	const maxDepth = 16
	root, allKnown = &column{cell: -1}, true
	for cell, name := range names {
		path := strings.SplitN(name, ".", maxDepth)
		k, known := callerKey([]byte(strings.NewReplacer(" ", "_", "-", "_").Replace(path[0])))
		kind := textCell
		switch {
		case name == "":
			path[0] = unnamedColumn(cell)
		case !known || len(path) > 1 && IsScalarKey([]byte(k.name)):
			path, allKnown = []string{name}, false
		case k.name == "detail" && len(path) > 1:
			path[0], kind = k.name, detailCell
		case !IsScalarKey([]byte(k.name)) || k.name == "approvers" || k.name == "authenticated_by":
			path[0], kind = k.name, structureCell
		default:
			path[0] = k.name
		}
		root.add(path, cell, kind)
	}
	return root, allKnown
}

func unnamedColumn(cell int) string { return "column " + strconv.Itoa(cell+1) }

func (c *column) add(path []string, cell int, kind cellKind) {
	// Two cells for one name stay apart, so that a row that fills both is refused.
	at := slices.IndexFunc(c.children, func(other *column) bool {
		return other.name == path[0] && (len(path) > 1 || other.cell < 0)
	})
	if at < 0 {
		at, c.children = len(c.children), append(c.children, &column{name: path[0], cell: -1})
	}
	if next := c.children[at]; len(path) > 1 {
		next.add(path[1:], cell, kind)
	} else {
		next.cell, next.kind = cell, kind
	}
}

// Decode reads a row that has a cell for each column, as [Decoder.Decode] reads an object.
func (t *Table) Decode(cells []string, e *line.Entry) error {
	d := t.decoder
	if t.fields == nil {
		d.noticePadding(cells)
		return d.decode(t.appendRow(nil, cells), CSV, e)
	}
	t.fields.noticeLocalNumbers(d, cells)
	text, err := t.fields.appendMembers([]byte{'{'}, cells)
	if err != nil {
		return err
	}
	// The header has settled the format, whatever this row leaves empty.
	defer func(format string) { d.options.Format = format }(d.options.Format)
	d.options.Format = Event
	return d.decode(append(text, '}'), CSV, e)
}

// localNumber matches 1234,5 and 1,234.5, which no single rule reads rightly.
var localNumber = lazy.Regexp(`^-?\d[\d.]*,[\d,.]*\d$`)

// formattedNumber matches what a spreadsheet makes of a number for display:
// $12, 12 €, (3), 3-, −3, 1 234 with a no-break space, or full-width digits.
var formattedNumber = lazy.Regexp(`^(?:-?\p{Sc} ?[\d.,]+|-?[\d.,]+\pZ?\p{Sc}|\([\d.,]+\)|[\d.,]+-|−[\d.,]+|-?\d+(?:[\x{a0}\x{202f}]\d{3})+[\d.,]*|[０-９][０-９．，]*)$`)

// mayBeFormatted spares most cells the pattern.
func mayBeFormatted(cell string) bool {
	const maxLength = 48
	return len(cell) <= maxLength && (strings.HasSuffix(cell, "-") ||
		strings.ContainsFunc(cell, func(r rune) bool { return r == '$' || r == '(' || r >= utf8.RuneSelf }))
}

// noticeLocalNumbers warns that numbers written with a comma, or formatted for display, are stored as text.
func (c *column) noticeLocalNumbers(d *Decoder, cells []string) {
	if c.kind == detailCell && strings.Contains(cells[c.cell], ",") && localNumber().MatchString(cells[c.cell]) {
		d.notice("comma", "numbers with a comma, as in the column "+printable([]byte(c.name))+
			", are stored as text; to compare them in queries, write them as in 1234.5")
	}
	if c.kind == detailCell && mayBeFormatted(cells[c.cell]) && formattedNumber().MatchString(cells[c.cell]) {
		d.notice("formatted", "numbers formatted for display, as in the column "+printable([]byte(c.name))+
			", are stored as text; to compare them in queries, write them as in -1234.5")
	}
	for _, next := range c.children {
		next.noticeLocalNumbers(d, cells)
	}
}

func (t *Table) appendRow(dst []byte, cells []string) []byte {
	dst = append(dst, '{')
	for n, name := range t.names {
		if name == "" {
			if cells[n] == "" {
				continue
			}
			name = unnamedColumn(n)
		}
		dst = jsonx.AppendUnrepaired(appendName(dst, name), cells[n])
	}
	return append(dst, '}')
}

// appendName leaves broken bytes as they are, to be refused or repaired with the rest.
func appendName(dst []byte, name string) []byte {
	return append(jsonx.AppendUnrepaired(jsonx.AppendComma(dst), name), ':')
}

// appendMembers appends the columns below c whose cells are not empty.
func (c *column) appendMembers(dst []byte, cells []string) (_ []byte, err error) {
	for _, next := range c.children {
		var value jsonx.Value
		if next.cell >= 0 && cells[next.cell] != "" {
			if value, err = next.value(cells[next.cell]); err != nil {
				return nil, err
			}
		}
		if len(next.children) > 0 && (value == nil || value.Kind() == jsonx.Object) {
			if value, err = next.extend(value, cells); err != nil {
				return nil, err
			}
		}
		if value != nil {
			dst = append(appendName(dst, next.name), value...)
		}
	}
	return dst, nil
}

// extend adds the columns below c to an object, which may be absent.
func (c *column) extend(given jsonx.Value, cells []string) (jsonx.Value, error) {
	open := []byte{'{'}
	if given != nil {
		open = given[:len(given)-1]
	}
	open, err := c.appendMembers(open, cells)
	if len(open) <= 1 {
		return nil, err
	}
	return append(open, '}'), nil
}

// value converts a cell to JSON, according to the column's kind.
func (c *column) value(cell string) (jsonx.Value, error) {
	if c.kind != textCell {
		trimmed := bytes.TrimSpace([]byte(cell))
		// Only the syntax is checked here, so that a cell cannot reach outside its value.
		value, err := jsontext.AppendFormat(nil, trimmed,
			jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.PreserveRawStrings(true))
		kind := jsonx.Value(trimmed).Kind()
		structured := kind == jsonx.Object || kind == jsonx.Array
		switch {
		case err == nil && (structured || c.kind == detailCell && kind != jsonx.String):
			return value, nil
		case structured && c.kind == structureCell:
			return nil, invalid(printable([]byte(c.name)), "is not valid JSON; inside a quoted cell, write each quote twice")
		}
	}
	return jsonx.AppendUnrepaired(nil, cell), nil
}
