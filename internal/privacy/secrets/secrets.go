// Package secrets keeps secrets out of the log. docs/reference/privacy.md lists its rules.
//
// A secret is recognised by its name, such as db_password (names.go), or by its form, such
// as a JWT (shapes.go). The name may be a JSON member's or stand beside the value (walker.go),
// or be a part of some text (spans.go). A fast pass over the encoded event (prefilter.go)
// spares most events the full walk.
//
// Events come from outside, so time must be linear in their size: a scanner either moves
// past what it has read, or looks around by a bounded number of bytes.
package secrets

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
)

// Marker stands where a secret was.
const Marker = "[REDACTED]"

const quotedMarker = `"` + Marker + `"`

// A Screen finds and redacts secrets. It may be used from any goroutine.
type Screen struct {
	extraWords  *suffixSet
	exemptNames map[string]bool // in normal form
	exemptPaths []field.Path
}

// New returns a screen that also knows the given names of secrets. notSecret lists names,
// and paths below detail, that do not make a value a secret.
func New(extraNames []string, notSecret ...string) (*Screen, error) {
	var buf [maxNameLength]byte
	var words []string
	for _, name := range extraNames {
		word := normalizeName(&buf, []byte(name))
		if len(word) < 2 {
			return nil, fmt.Errorf("the secret name %q needs at least two letters", name)
		}
		words = append(words, string(word))
	}
	s := &Screen{extraWords: newSuffixSet(words...), exemptNames: map[string]bool{}}
	for _, entry := range notSecret {
		if strings.HasPrefix(strings.ToLower(entry), "detail.") {
			path, err := field.ParseRecordPath(entry)
			if err != nil {
				return nil, fmt.Errorf("not_secret %q: %w", entry, err)
			}
			s.exemptPaths = append(s.exemptPaths, path)
			continue
		}
		word := normalizeName(&buf, []byte(entry))
		switch {
		case len(word) < 2 || len(word) == maxNameLength || strings.Contains(entry, "*"):
			return nil, fmt.Errorf("not_secret %q: give a whole name of 2 to %d letters, such as max_token, or a path, such as detail.usage.token", entry, maxNameLength-1)
		case isAnyOf(word, words...):
			return nil, fmt.Errorf("not_secret %q is also in secret_names; remove it from one of them", entry)
		}
		s.exemptNames[string(word)] = true
	}
	return s, nil
}

// RedactDraft replaces the secrets in a draft, and lists their paths in it.
func (s *Screen) RedactDraft(d *line.Draft) {
	if !d.Binary && !s.mayContainSecret(d.Body) {
		return
	}
	for i, path := range d.Sanitized { // a name may be a secret too
		d.Sanitized[i] = s.RedactText(path)
	}
	w := walker{Screen: s, binary: d.Binary, sanitized: d.Sanitized}
	if body := w.value(make([]byte, 0, len(d.Body)), outline(d.Body), ordinary); w.changes > 0 {
		d.Body, d.Sanitized = body, w.sanitized
	}
	if id := d.Body.Get("event_id").Text(); id != jsonx.EscapeInvalid(d.ID) {
		// Two events whose ids differed only in a secret are not duplicates.
		d.ID, d.GivenID = id, false
	}
}

// RedactBytes replaces only the secrets that base64 would hide from a screen that does not know
// of the byte strings in an event. It leaves the others to that screen and its settings.
func (s *Screen) RedactBytes(body jsonx.Value) jsonx.Value {
	rewriter := jsonx.Rewriter{Value: func(_ []string, v jsonx.Value) jsonx.Value {
		if v.Kind() != jsonx.String {
			return nil
		}
		asBytes, asText := walker{Screen: s, binary: true}, walker{Screen: s}
		if screened := asBytes.text(v.Bytes(), ordinary); !bytes.Equal(screened, asText.text(v.Bytes(), ordinary)) {
			return jsonx.AppendString(nil, string(screened))
		}
		return nil
	}}
	return rewriter.Rewrite(make([]byte, 0, len(body)), body)
}

// RedactText replaces the secrets in free text, which may be JSON.
func (s *Screen) RedactText(text string) string {
	w := walker{Screen: s, embedded: 1}
	return string(w.text([]byte(text), ordinary))
}

// MayHideSecrets reports whether broken JSON may hold secrets that only its structure would have shown.
func MayHideSecrets(text []byte) bool {
	return bytes.IndexByte(text, 0) >= 0 || bytes.Contains(text, []byte(`"secrets"`)) || bytes.Contains(text, []byte(`"Secret`))
}
