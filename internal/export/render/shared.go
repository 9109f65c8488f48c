package render

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// original returns the object that a record was read from, if that was in
// format and detail is not hidden as a whole.
func original(r *record.Record, format string) jsonx.Value {
	if r.Format != format || jsonx.Value(r.Detail).Kind() != jsonx.Object {
		return nil
	}
	return r.Detail
}

// eventTime returns ts, or the time of recording if an export has redacted ts.
func eventTime(r *record.Record) time.Time {
	for _, t := range []time.Time{r.Time, r.RecordedAt} {
		if !t.IsZero() {
			return t.UTC()
		}
	}
	return time.Unix(0, 0).UTC()
}

// principalOrEmpty returns the principal, or "" for the formats that leave out an anonymous one.
func principalOrEmpty(r *record.Record) string {
	if r.Principal == line.Anonymous {
		return ""
	}
	return r.Principal
}

// A note is a field of ours that a format has no place for.
type note struct{ name, text string }

const notePrefix = "auditseal_"

// withNotes returns detail with the notes that are not empty. A member of detail
// that could be taken for a note is renamed.
func withNotes(detail jsonx.Value, notes ...note) jsontext.Value {
	var names jsonx.Names
	object := []byte{'{'}
	for _, n := range notes {
		if n.text != "" {
			object = jsonx.AppendString(jsonx.AppendName(object, names.Claim(notePrefix+n.name)), n.text)
		}
	}
	isNote := func(name string) bool { return strings.HasPrefix(name, notePrefix) }
	return append(appendFlattened(object, &names, detail, isNote), '}')
}

// appendFlattened appends the members of detail to an open object. One whose name, in
// lower case, is reserved there becomes detail.<name>.
func appendFlattened(dst []byte, names *jsonx.Names, detail jsonx.Value, reserved func(string) bool) []byte {
	if detail != nil && detail.Kind() != jsonx.Object { // hidden as a whole
		return append(jsonx.AppendName(dst, names.Claim("detail")), detail...)
	}
	for quoted, value := range detail.Members() {
		name := quoted.Text()
		if reserved(strings.ToLower(name)) {
			name = "detail." + name
		}
		dst = append(jsonx.AppendName(dst, names.Claim(name)), value...)
	}
	return dst
}

// outcomeWithoutUnknown returns the word for an outcome in a format that has only success,
// denied and failure. For unknown it gives the word for failure, and returns the true
// outcome for a note.
func outcomeWithoutUnknown(outcome record.Outcome, failure string) (word, trueOutcome string) {
	switch outcome {
	case record.Success, record.Denied:
		return string(outcome), ""
	case record.Failure:
		return failure, ""
	default:
		return failure, string(outcome)
	}
}

func appendJSON[Event any](dst []byte, event *Event) ([]byte, error) {
	text, err := json.Marshal(event)
	return append(dst, text...), err
}
