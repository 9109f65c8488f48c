package search

import (
	"math"
	"slices"
	"time"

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

func allOf(rows index.Rows) rowMatches { return rowMatches{slices.Clone(rows), slices.Clone(rows)} }

func (v rowMatches) intersect(possible, certain index.Rows) {
	v.possible.Intersect(possible)
	v.certain.Intersect(certain)
}

// candidates returns the rows of a part that may meet the request.
func (m *matcher) candidates(part *index.Part) (index.Rows, error) {
	v, err := m.evaluate(part, false)
	return v.possible, err
}

// evaluate applies the request to a part's columns. Unless wantCertain is set, it takes the
// quickest way to the possible rows, and may leave certain empty.
func (m *matcher) evaluate(part *index.Part, wantCertain bool) (rowMatches, error) {
	v := allOf(seqRows(part, m.From, m.Before))
	err := v.applyInterval(part, index.Happened, micros(m.Happened.Since, math.MinInt64), micros(m.Happened.Until, math.MaxInt64))
	if err == nil {
		err = v.applyInterval(part, index.Recorded, micros(m.Recorded.Since, math.MinInt64), micros(m.Recorded.Until, math.MaxInt64))
	}
	if err == nil && m.Tenant != nil && !v.possible.Empty() {
		err = v.applyPredicate(part, index.Tenant, *m.Tenant == "", func(value jsonx.Value) answer {
			return answerOf(string(value.Bytes()) == *m.Tenant)
		})
	}
	if err == nil {
		err = evaluation{m, part}.applyAll(v, m.Filter, wantCertain)
	}
	return v, err
}

// seqRows returns the rows of a part from seq first up to end.
func seqRows(part *index.Part, first, end int64) index.Rows {
	rows := index.NewRows(part.Len())
	rows.AddRange(int(min(max(first, part.First), part.End)-part.First), int(max(min(end, part.End), part.First)-part.First))
	return rows
}

// applyInterval keeps the rows whose time lies from since to until. It decodes the times only
// if the part's header does not settle that.
func (v rowMatches) applyInterval(part *index.Part, clock index.Clock, since, until int64) error {
	span := part.Times[clock]
	if since <= span.Min && span.Max <= until || v.possible.Empty() {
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
