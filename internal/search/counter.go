package search

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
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

// maxCombinationBytes bounds the keys of one record beyond its own size, since arrays at
// several paths multiply.
const maxCombinationBytes = 1 << 20

// ErrCombinations ends a count by several paths that one record would swamp.
var ErrCombinations = errors.New("a record's arrays make too many combinations")

// appendKeys appends, for each group of a record, its tally's position, the length of its
// key, the key, and the record's ts if the tally keeps times.
func (c *counter) appendKeys(dst, stored []byte, ends *line.Ends) (_ []byte, err error) {
	var buffer [4][]byte
	for i, t := range c.tallies {
		var values [][]byte
		if len(t.paths) > 1 {
			values, err = c.combinationsAt(t.paths, &stored, ends.Seq)
		} else {
			values, err = c.shownValuesAt(t.Path, &stored, buffer[:0])
		}
		if err != nil {
			return dst, err
		}
		var at, start int64
		if t.Bucket > 0 || t.Times {
			at = line.ParseTime(ends.Time).UnixMicro()
		}
		if t.Bucket > 0 {
			start = bucketOf(at, t.Bucket, t.Zone).start
		}
		for _, value := range values {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(i)), uint64(keyPrefix+len(value)))
			dst = appendKey(dst, start, value)
			if t.Times {
				dst = native.AppendUint64(dst, uint64(at))
			}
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
		t, key, at := c.tallies[position], keys[n+m:][:size], int64(0)
		keys = keys[n+m:][size:]
		if t.Times {
			at, keys = int64(native.Uint64(keys)), keys[timeSize:]
		}
		t.add(key, summary{1, at, at})
	}
}

// combinationsAt returns each combination of a record's values at the paths.
func (c *counter) combinationsAt(paths []field.Path, stored *[]byte, seq int64) ([][]byte, error) {
	var buffer [4][]byte
	combinations := [][]byte{nil}
	for _, path := range paths {
		values, err := c.shownValuesAt(path, stored, buffer[:0])
		if err != nil {
			return nil, err
		}
		combined, fits := combineTexts(combinations, values, maxCombinationBytes+len(paths)*len(*stored))
		if combinations = combined; !fits {
			return nil, fmt.Errorf("%w, at seq %d; count by fewer paths, or add the term seq!=%d", ErrCombinations, seq, seq)
		}
	}
	return combinations, nil
}

// shownValuesAt is valuesAt, but first replaces the record by its revealed form if that is
// asked for and would show more.
func (c *counter) shownValuesAt(path field.Path, stored *[]byte, buffer [][]byte) (_ [][]byte, err error) {
	values, hidden := c.valuesAt(path, *stored, buffer)
	if hidden && c.reveal {
		if *stored, err = c.protected.Show(*stored); err != nil {
			return nil, err
		}
		values, _ = c.valuesAt(path, *stored, buffer)
	}
	return values, nil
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

// A labelledColumn is a column with the text under which each code is counted.
type labelledColumn struct {
	codes []index.Code  // nil if every row has code 0
	texts []jsonx.Value // plain text, not JSON
}

// addColumns counts the rows that the columns settle, and returns those that
// must be read. With an error it has counted nothing.
func (c *counter) addColumns(part *index.Part) (index.Rows, error) {
	lacksColumn := func(path field.Path) bool { _, ok := part.FieldAt(path); return !ok }
	if slices.ContainsFunc(c.tallies, func(t *tally) bool { return slices.ContainsFunc(t.paths, lacksColumn) }) {
		return c.matcher.candidates(part)
	}
	v, err := c.matcher.evaluate(part, true)
	if err != nil || v.certain.Len() == 0 {
		return v.possible, err
	}
	var times []int64
	columns := make([][]labelledColumn, len(c.tallies))
	for i, t := range c.tallies {
		if (t.Bucket > 0 || t.Times) && times == nil {
			if times, err = part.Timestamps(index.Happened); err != nil {
				return nil, err
			}
		}
		for _, path := range t.paths {
			column, err := c.labelColumn(part, path, v.certain)
			if err != nil {
				return nil, err
			}
			columns[i] = append(columns[i], column)
		}
	}
	count := func(i int) {
		column := labelledColumn{texts: []jsonx.Value{nil}}
		if len(columns[i]) > 1 {
			column = combineColumns(columns[i], v.certain)
		} else if len(columns[i]) == 1 {
			column = columns[i][0]
		}
		c.tallies[i].addRows(v.certain, column, times)
	}
	var counting sync.WaitGroup
	for i := 1; i < len(c.tallies); i++ {
		counting.Go(func() { count(i) })
	}
	count(0)
	counting.Wait()
	v.possible.Subtract(v.certain)
	return v.possible, nil
}

// labelColumn returns the column at path. It removes from rows those whose text only the
// record itself can give.
func (c *counter) labelColumn(part *index.Part, path field.Path, rows index.Rows) (labelledColumn, error) {
	field, _ := part.FieldAt(path)
	column, err := part.Column(field)
	if err != nil {
		return labelledColumn{}, err
	}
	texts := make([]jsonx.Value, len(column.Values))
	for code, value := range column.Values {
		texts[code] = c.textOf(value)
	}
	if !c.reveal {
		texts[index.Protected] = []byte(ProtectedValue)
	}
	lacksText := make([]bool, len(texts))
	for code, text := range texts {
		lacksText[code] = text == nil && index.Code(code) != index.Absent
	}
	unknown := index.NewRows(part.Len())
	for row, code := range column.Codes {
		if lacksText[code] {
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
