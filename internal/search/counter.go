package search

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search/index"
)

// A counter feeds the tallies of one pass, from columns where it can and from lines otherwise.
type counter struct {
	matcher   *matcher
	protected privacy.Reader
	reveal    bool
	tallies   []*tally
}

// appendKeys appends, for each group of a record, its tally's position, the
// length of its key, and the key.
func (c *counter) appendKeys(dst, stored []byte, ends *line.Ends) (_ []byte, err error) {
	var buffer [4][]byte
	for i, t := range c.tallies {
		values, hidden := c.valuesAt(t.Path, stored, buffer[:0])
		if hidden && c.reveal {
			if stored, err = c.protected.Show(stored); err != nil {
				return dst, err
			}
			values, _ = c.valuesAt(t.Path, stored, buffer[:0])
		}
		start := int64(0)
		if t.Bucket > 0 {
			start = floorTo(line.ParseTime(ends.Time).UnixMicro(), t.Bucket)
		}
		for _, value := range values {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(i)), uint64(keyPrefix+len(value)))
			dst = appendKey(dst, start, value)
		}
	}
	return dst, nil
}

// addKeys counts the keys that appendKeys encoded. Workers make the keys in parallel, and one
// goroutine adds them, so the tallies need no lock.
func (c *counter) addKeys(keys []byte) {
	for len(keys) > 0 {
		position, n := binary.Uvarint(keys)
		size, m := binary.Uvarint(keys[n:])
		c.tallies[position].add(keys[n+m:][:size], 1)
		keys = keys[n+m:][size:]
	}
}

// valuesAt appends the distinct texts at a path, or one nil if there are none. It also reports
// whether revealing the record would show more.
func (c *counter) valuesAt(path field.Path, stored jsonx.Value, values [][]byte) (_ [][]byte, hidden bool) {
	if path == nil {
		return append(values, nil), false
	}
	path.Each(stored, func(value jsonx.Value) bool {
		hidden = hidden || c.protected.ContainsMarker(value)
		values = c.appendTexts(values, value)
		return true
	})
	if len(values) > 0 {
		slices.SortFunc(values, bytes.Compare)
		return slices.CompactFunc(values, bytes.Equal), hidden
	}
	if c.protected.HidesPath(path, stored) {
		return append(values, []byte(ProtectedValue)), true
	}
	return append(values, nil), false
}

func (c *counter) appendTexts(texts [][]byte, value jsonx.Value) [][]byte {
	switch kind := value.Kind(); {
	case kind == jsonx.Array:
		for _, element := range value.Elements() {
			texts = c.appendTexts(texts, element)
		}
		return texts
	case c.protected.IsMarker(value) && !index.IsPseudonym(c.protected.Scheme, value), kind == jsonx.Object && c.protected.ContainsMarker(value):
		return append(texts, []byte(ProtectedValue))
	case kind == jsonx.String:
		return append(texts, value.Bytes())
	}
	return append(texts, value)
}

// canUseColumns reports whether the index has a dictionary for every field that is grouped by.
func (c *counter) canUseColumns() bool {
	return !slices.ContainsFunc(c.tallies, func(t *tally) bool {
		field, indexed := index.FieldAt(t.Path)
		return t.Path != nil && (!indexed || !field.HasDictionary())
	})
}

// A labelledColumn is a column with the text under which each code is counted.
type labelledColumn struct {
	codes []index.Code  // nil if every row has code 0
	texts []jsonx.Value // plain text, not JSON
}

// addColumns counts the rows that the columns settle, and returns those that
// must be read. With an error it has counted nothing.
func (c *counter) addColumns(part *index.Part) (index.Rows, error) {
	v, err := c.matcher.evaluate(part, true)
	if err != nil || v.certain.Len() == 0 {
		return v.possible, err
	}
	var times []int64
	columns := make([]labelledColumn, len(c.tallies))
	for i, t := range c.tallies {
		if t.Bucket > 0 && times == nil {
			if times, err = part.Timestamps(index.Happened); err != nil {
				return nil, err
			}
		}
		if columns[i], err = c.labelColumn(part, t.Path, v.certain); err != nil {
			return nil, err
		}
	}
	var counting sync.WaitGroup
	for i, t := range c.tallies {
		counting.Go(func() { t.addRows(v.certain, columns[i], times) })
	}
	counting.Wait()
	v.possible.Subtract(v.certain)
	return v.possible, nil
}

// labelColumn returns the column at path. It removes from rows those whose text only the
// record itself can give.
func (c *counter) labelColumn(part *index.Part, path field.Path, rows index.Rows) (labelledColumn, error) {
	field, indexed := index.FieldAt(path)
	if !indexed {
		return labelledColumn{texts: []jsonx.Value{nil}}, nil
	}
	column, err := part.Column(field)
	if err != nil {
		return labelledColumn{}, err
	}
	texts, unknown := column.Values, index.NewRows(part.Len())
	for code, value := range texts {
		texts[code] = c.textOf(value)
	}
	if !c.reveal {
		texts[index.Protected] = []byte(ProtectedValue)
	}
	for row := range rows.All() {
		if code := column.Codes[row]; code != index.Absent && texts[code] == nil {
			unknown.Add(row)
		}
	}
	rows.Subtract(unknown)
	return labelledColumn{column.Codes, texts}, nil
}

// textOf returns the text under which a value is counted, or nil if it is a pseudonym whose
// key cannot be read.
func (c *counter) textOf(value jsonx.Value) []byte {
	if !c.reveal || !c.protected.IsMarker(value) {
		return value.Bytes()
	}
	revealed, _ := c.protected.Show(withPrincipal(value)) // the scan meets the same error
	return revealed.Get("principal").Bytes()
}
