package search

import (
	"math"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/search/index"
)

// An answer says whether a row meets a condition, as far as the index can tell.
type answer byte

const (
	no answer = iota
	maybe
	yes
)

func answerOf(holds bool) answer {
	if holds {
		return yes
	}
	return no
}

// A rowMatches is what the columns say of a part's rows. Those outside possible do not meet
// the request, those in certain do, and the rest must be read to decide.
type rowMatches struct{ possible, certain index.Rows }

func (v rowMatches) intersect(possible, certain index.Rows) {
	v.possible.Intersect(possible)
	v.certain.Intersect(certain)
}

// canUseIndex reports whether the index can rule out any record.
func (m *matcher) canUseIndex() bool {
	return m.Tenant != nil || m.Happened != Period{} || m.Recorded != Period{} ||
		slices.ContainsFunc(m.Filter, func(t filter.Term) bool { _, ok := index.FieldAt(t.Path); return ok })
}

// candidates returns the rows of a part that may meet the request.
func (m *matcher) candidates(part *index.Part) (index.Rows, error) {
	v, err := m.evaluate(part, false)
	return v.possible, err
}

// evaluate applies the request to a part's columns. Unless wantCertain is set, it takes the
// quickest way to the possible rows, and may leave certain empty.
func (m *matcher) evaluate(part *index.Part, wantCertain bool) (rowMatches, error) {
	v := rowMatches{possible: index.NewRows(part.Len())}
	v.possible.AddRange(int(min(max(m.From, part.First), part.End)-part.First), int(max(min(m.Before, part.End), part.First)-part.First))
	v.certain = slices.Clone(v.possible)
	steps := []func() error{
		func() error { return v.applyPeriod(part, index.Happened, m.Happened) },
		func() error { return v.applyPeriod(part, index.Recorded, m.Recorded) },
	}
	if m.Tenant != nil {
		steps = append(steps, func() error {
			return v.applyPredicate(part, index.Tenant, *m.Tenant == "", func(value jsonx.Value) answer {
				return answerOf(string(value.Bytes()) == *m.Tenant)
			})
		})
	}
	for i := range m.Filter {
		steps = append(steps, func() error { return m.applyTerm(v, part, &m.Filter[i], wantCertain) })
	}
	for _, step := range steps {
		if _, left := v.possible.Next(0); !left {
			break
		}
		if err := step(); err != nil {
			return rowMatches{}, err
		}
	}
	return v, nil
}

// applyPeriod keeps the rows whose time lies in the period. It decodes the times only if the
// part's header does not settle that.
func (v rowMatches) applyPeriod(part *index.Part, clock index.Clock, period Period) error {
	since, until := micros(period.Since, math.MinInt64), micros(period.Until, math.MaxInt64)
	span := part.Times[clock]
	if since <= span.Min && span.Max <= until {
		return nil
	}
	within := index.NewRows(part.Len())
	if since <= span.Max && span.Min <= until {
		times, err := part.Timestamps(clock)
		if err != nil {
			return err
		}
		for row, t := range times {
			if since <= t && t <= until {
				within.Add(row)
			}
		}
	}
	v.intersect(within, within)
	return nil
}

// micros returns t in Unix microseconds, clamped, or open if t is zero.
func micros(t time.Time, open int64) int64 {
	switch year := t.UTC().Year(); {
	case t.IsZero():
		return open
	case year < 0:
		return math.MinInt64
	case year > 9999:
		return math.MaxInt64
	}
	return t.UnixMicro()
}

// applyTerm narrows v by one term. A dictionary can settle rows for certain. A lookup by hash
// is quicker but only rules rows out, and a field without a column does neither.
func (m *matcher) applyTerm(v rowMatches, part *index.Part, term *filter.Term, wantCertain bool) error {
	field, indexed := index.FieldAt(term.Path)
	indexed = indexed && !term.AnyDepth
	texts, exact := literals(term)
	pseudonymous := field == index.Principal && part.Pseudonyms
	switch {
	case indexed && field.HasDictionary() && (wantCertain || !exact || pseudonymous):
		return v.applyPredicate(part, field, term.Operator == filter.NotEqual, func(value jsonx.Value) answer {
			if pseudonymous && m.protected.IsMarker(value) {
				return m.matchPseudonym(term, value)
			}
			return answerOf(term.Accepts(value) != (term.Operator == filter.NotEqual))
		})
	case indexed && exact:
		rows, err := part.Lookup(field, texts)
		if err != nil {
			return err
		}
		v.possible.Intersect(rows)
	}
	clear(v.certain)
	return nil
}

// literals returns the texts that a term asks for, if it accepts no others.
func literals(term *filter.Term) (texts []string, exact bool) {
	for _, pattern := range term.Patterns {
		text, exact := pattern.Literal()
		if !exact {
			return nil, false
		}
		texts = append(texts, text)
	}
	return texts, term.Operator == filter.Equal
}

// applyPredicate narrows v by a field's values, calling test once for each distinct one. Rows
// without the field match if absent is true.
func (v rowMatches) applyPredicate(part *index.Part, field index.Field, absent bool, test func(jsonx.Value) answer) error {
	column, err := part.Column(field)
	if err != nil {
		return err
	}
	answers := make([]answer, len(column.Values))
	answers[index.Absent], answers[index.Protected], answers[index.Unlisted] = answerOf(absent), maybe, maybe
	for code := int(index.FirstValue); code < len(answers); code++ {
		answers[code] = test(column.Values[code])
	}
	possible, certain := index.NewRows(part.Len()), index.NewRows(part.Len())
	for row := range v.possible.All() {
		switch answers[column.Codes[row]] {
		case yes:
			certain.Add(row)
			possible.Add(row)
		case maybe:
			possible.Add(row)
		case no:
		}
	}
	v.intersect(possible, certain)
	return nil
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
	result, known := m.pseudonyms[termAndValue{term, string(pseudonym)}]
	if known {
		return result
	}
	matches, err := m.protected.Match(filter.Filter{*term}, withPrincipal(pseudonym))
	result = answerOf(matches)
	if err != nil {
		result = maybe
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
