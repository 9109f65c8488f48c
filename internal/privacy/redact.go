package privacy

import (
	"bytes"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// recordedTerms is where the record of a read, an export or a hold keeps its search.
var recordedTerms = field.Path{"detail", "terms"}

// Redact is [sensitive.Paths.Redact], and also hides where the log's own records
// quote other events, or a search for a hidden value.
func Redact(paths sensitive.Paths, stored jsonx.Value) jsonx.Value {
	if len(paths) == 0 {
		return stored
	}
	action := stored.Get("action").Bytes()
	switch {
	case !bytes.HasPrefix(action, []byte(line.SystemPrefix)):
	case string(action) == system.Alert{}.Action():
		paths = slices.Concat(paths, sensitive.Paths{{"detail", "message"}, {"detail", "group"}, {"detail", "last"}})
	case string(action) == system.Rejected{}.Action():
		paths = slices.Concat(paths, sensitive.Paths{{"detail", "text"}})
	case string(action) == system.Policy{}.Action():
		paths = slices.Concat(paths, sensitive.Paths{{"detail", "holds"}})
	case mayRevealHidden(recordedTerms.First(stored).Text(), paths):
		paths = slices.Concat(paths, sensitive.Paths{recordedTerms})
	}
	return paths.Redact(stored)
}

// mayRevealHidden reports whether search terms could hold a value of the hidden paths.
func mayRevealHidden(text string, hidden sensitive.Paths) bool {
	terms, err := filter.Parse(text)
	return err != nil || Reader{}.Mask(terms, nil, hidden).String() != terms.String()
}
