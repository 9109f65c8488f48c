package search

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search/index"
)

// An evaluation applies terms to one part of the index. Each method narrows the rows that it
// is given. Unless wantCertain is set, it takes the quickest way to the possible rows, and may
// leave none certain.
type evaluation struct {
	*matcher
	part *index.Part
}

func (e evaluation) applyAll(v rowMatches, terms filter.Filter, wantCertain bool) error {
	for i := 0; i < len(terms) && !v.possible.Empty(); i++ {
		if err := e.apply(v, &terms[i], wantCertain); err != nil {
			return err
		}
	}
	return nil
}

func (e evaluation) apply(v rowMatches, term *filter.Term, wantCertain bool) error {
	switch term.Operator {
	case filter.Or:
		either := rowMatches{index.NewRows(e.part.Len()), index.NewRows(e.part.Len())}
		for _, operand := range term.Operands {
			one := allOf(v.possible)
			if err := e.applyAll(one, operand, wantCertain); err != nil {
				return err
			}
			either.possible.Unite(one.possible)
			either.certain.Unite(one.certain)
		}
		v.intersect(either.possible, either.certain)
		return nil
	case filter.Not:
		negated := allOf(v.possible)
		err := e.applyAll(negated, term.Operands[0], true)
		v.possible.Subtract(negated.certain)
		v.certain.Subtract(negated.possible)
		return err
	case filter.Word:
		clear(v.certain)
		return nil
	default:
	}
	// A digest looks like any other text to a column, and only a hold compares one with a term.
	digested := index.NewRows(e.part.Len())
	if e.cautious {
		var err error
		if digested, err = e.part.RowsWith(index.Digested.Keys(term.Path, term.AnyDepth)); err != nil {
			return err
		}
		digested.Intersect(v.possible)
	}
	err := e.applyComparison(v, term, wantCertain)
	v.possible.Unite(digested)
	v.certain.Subtract(digested)
	return err
}

func (e evaluation) applyComparison(v rowMatches, term *filter.Term, wantCertain bool) error {
	keys, hasKeys := term.Keys()
	field, hasColumn := e.part.FieldAt(term.Path)
	pseudonymous := field == index.Principal && e.part.Pseudonyms
	if hasColumn && !term.AnyDepth && (wantCertain || !hasKeys || pseudonymous) {
		return v.applyPredicate(e.part, field, term.Operator == filter.NotEqual, func(value jsonx.Value) answer {
			if pseudonymous && e.isPseudonym(value) {
				return e.matchPseudonym(term, value)
			}
			return answerOf(term.Accepts(value) != (term.Operator == filter.NotEqual))
		})
	}
	if len(term.Path) == 1 && !term.AnyDepth && (term.Path[0] == "seq" || term.Path[0] == "ts" || term.Path[0] == "recorded_at") {
		return e.applyOrdinal(v, term, wantCertain)
	}
	clear(v.certain)
	var rows index.Rows
	var err error
	switch {
	case !hasKeys:
		return nil
	case hasColumn && !term.AnyDepth:
		rows, err = e.part.Lookup(field, keys)
	case len(term.Path) == 0:
		rows, err = e.rowsWithAnywhere(keys)
	case index.HasValuesOf(term.Path[0]):
		rows, err = e.part.RowsWith(append(keys, index.Encrypted.Keys(term.Path, term.AnyDepth)...))
	default:
		return nil
	}
	if err == nil {
		v.possible.Intersect(rows)
	}
	return err
}

// rowsWithAnywhere returns the rows that may have one of keys at any path.
func (e evaluation) rowsWithAnywhere(keys [][]byte) (index.Rows, error) {
	rows, err := e.part.RowsWith(slices.Concat(keys, index.Encrypted.Keys(nil, true)))
	for field := index.Field(0); field < index.FixedFields && err == nil; field++ {
		var more index.Rows
		if more, err = e.part.Lookup(field, keys); err == nil {
			rows.Unite(more)
		}
	}
	couldBeTime := func(key []byte) bool {
		return len(key) == len("2006-01-02T15:04:05.000000Z") && key[4] == '-' && key[19] == '.'
	}
	if err == nil && slices.ContainsFunc(keys, couldBeTime) { // ts is not among the values
		rows.AddRange(0, e.part.Len())
	}
	return rows, err
}

// applyOrdinal applies a term on seq or on one of the times, which the index has for every row.
func (e evaluation) applyOrdinal(v rowMatches, term *filter.Term, wantCertain bool) (err error) {
	low, high, bounded := term.Bounds()
	clock := index.Happened
	if term.Path[0] == "recorded_at" {
		clock = index.Recorded
	}
	switch {
	case bounded && term.Path[0] == "seq":
		within := seqRows(e.part, low, min(high, e.part.End)+1)
		v.intersect(within, within)
	case bounded:
		err = v.applyInterval(e.part, clock, low, high)
	}
	if err != nil || !wantCertain || v.possible.Empty() {
		clear(v.certain)
		return err
	}
	var times []int64
	if term.Path[0] != "seq" {
		if times, err = e.part.Timestamps(clock); err != nil {
			return err
		}
	}
	matching := index.NewRows(e.part.Len())
	var value []byte
	for row := range v.possible.All() {
		if times == nil {
			value = strconv.AppendInt(value[:0], e.part.First+int64(row), 10)
		} else {
			value = append(line.AppendTime(append(value[:0], '"'), time.UnixMicro(times[row])), '"')
		}
		if term.Accepts(value) != (term.Operator == filter.NotEqual) {
			matching.Add(row)
		}
	}
	v.intersect(matching, matching)
	return nil
}

// isPseudonym goes by the searcher's keys, without which a pseudonym is ordinary text. To a
// hold it never is.
func (m *matcher) isPseudonym(value jsonx.Value) bool {
	return m.protected.IsMarker(value) || m.cautious && bytes.HasPrefix(value, []byte(`"protected:`))
}

// A termAndValue is the key under which a matcher caches an answer for a pseudonym.
type termAndValue struct {
	term  *filter.Term
	value string
}

// matchPseudonym tests a term through the privacy reader, so that erasures count as they do in
// a scan. If the key cannot be read, the rows are left to the scan, which reports that.
func (m *matcher) matchPseudonym(term *filter.Term, pseudonym jsonx.Value) answer {
	const maxCached = 100_000
	m.mu.Lock()
	defer m.mu.Unlock()
	result, known := m.pseudonyms[termAndValue{term, string(pseudonym)}]
	if known {
		return result
	}
	switch matches, err := m.protected.Match(filter.Filter{*term}, withPrincipal(pseudonym)); {
	case err != nil, m.cautious && m.protected.Keys == nil:
		result = maybe
	case m.cautious:
		held := privacy.NewHoldMatcher(m.protected.Keys, nil, filter.Filter{*term}).Match(withPrincipal(pseudonym))
		result = [...]answer{privacy.No: no, privacy.Unsure: maybe, privacy.Yes: yes}[held]
	default:
		result = answerOf(matches)
	}
	if m.pseudonyms == nil || len(m.pseudonyms) == maxCached {
		m.pseudonyms = map[termAndValue]answer{}
	}
	m.pseudonyms[termAndValue{term, string(pseudonym)}] = result
	return result
}

// withPrincipal wraps a column's value as a record, which is what the privacy reader takes.
func withPrincipal(value jsonx.Value) jsonx.Value {
	return slices.Concat([]byte(`{"principal":`), value, []byte("}"))
}
