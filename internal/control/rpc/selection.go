package rpc

import (
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
)

// A Selection is a search as text.
type Selection struct {
	Terms string
	search.Bounds
	// Language is set if Terms needs more than the plain search language. A writer that knows only
	// that one refuses a request with this member, and so holds or exports nothing else instead.
	Language int `json:",omitzero"`
}

// Select returns r's terms and periods in a form that depends on no time zone.
func Select(r search.Request) Selection {
	spell := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339Nano)
	}
	s := Selection{Terms: r.Filter.String(), Bounds: search.Bounds{
		Since: spell(r.Happened.Since), Until: spell(r.Happened.Until),
		RecordedSince: spell(r.Recorded.Since), RecordedUntil: spell(r.Recorded.Until),
	}}
	if !r.Filter.IsPlain() {
		s.Language = filter.Language
	}
	return s
}

func (s Selection) request() (search.Request, error) {
	r, err := search.NewRequest(s.Terms, s.Bounds, time.Now())
	if err == nil {
		err = r.Filter.Ambiguity() // an older command has not checked
	}
	return r, err
}
