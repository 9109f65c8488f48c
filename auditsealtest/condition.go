package auditsealtest

import (
	"bytes"
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/record"
)

// A condition is one thing that an assertion asks of a record.
type condition struct {
	text  string
	path  field.Path // nil for a bare word, a group, or a term for every path
	holds func(stored jsonx.Value) bool
}

func parseTerms(t testing.TB, text string) (conditions []condition) {
	t.Helper()
	terms, err := filter.Parse(text)
	check(t, err)
	for _, term := range terms {
		conditions = append(conditions, condition{term.String(), term.Path, term.Match})
	}
	return conditions
}

// fieldsOf encodes an event as the log does, so that both spell each value alike.
func (l *Log) fieldsOf(t testing.TB, event auditseal.Event) []condition {
	t.Helper()
	var defaults []string
	for key, unset := range map[string]bool{
		"event_id": event.ID == "", "ts": event.Time.IsZero(), "action": event.Action == "",
		"outcome": event.Outcome == "", "principal": event.Principal == "",
	} {
		if unset {
			defaults = append(defaults, key)
		}
	}
	event.Action, event.Outcome = cmp.Or(event.Action, "unset"), cmp.Or(event.Outcome, auditseal.Unknown)
	encoder := line.Encoder{Digest: control.Of(l.Log).Digest}
	draft, err := encoder.Encode(&line.Entry{Event: event}, line.Limits{}.OrDefault(), time.Time{})
	check(t, err)
	return leaves(nil, draft.Body.Without(defaults...))
}

// leaves returns one condition for each value in object, at any depth, that has no members
// of its own.
func leaves(parent field.Path, object jsonx.Value) (conditions []condition) {
	for name, want := range object.Members() {
		path := slices.Concat(parent, field.Path{name.Text()})
		if below := leaves(path, want); below != nil {
			conditions = append(conditions, below...)
			continue
		}
		conditions = append(conditions, condition{path.String() + "=" + string(want), path, func(stored jsonx.Value) bool {
			got := stored.Get(path...)
			return got.Kind() == want.Kind() && bytes.Equal(got.Bytes(), want.Bytes())
		}})
	}
	return conditions
}

func unmet(r *record.Record, conditions []condition) []condition {
	return slices.DeleteFunc(slices.Clone(conditions), func(c condition) bool { return c.holds(r.Line) })
}

func matching(records []record.Record, conditions []condition) []record.Record {
	return slices.DeleteFunc(slices.Clone(records), func(r record.Record) bool { return len(unmet(&r, conditions)) > 0 })
}
