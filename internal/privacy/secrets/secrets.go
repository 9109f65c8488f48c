// Package secrets keeps secrets out of the log. docs/reference/privacy.md lists its rules.
//
// A secret is recognised by its name, such as db_password (names.go), or by its form, such
// as a JWT (spans.go). A fast pass over the encoded event (prefilter.go) spares most
// events the full walk.
package secrets

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
)

// Marker stands where a secret was.
const Marker = "[REDACTED]"

const quotedMarker = `"` + Marker + `"`

// A Screen finds and redacts secrets. It may be used from any goroutine.
type Screen struct {
	words, qualifiers *suffixSet
}

// New returns a screen that also knows the given names of secrets.
func New(extraNames []string) (*Screen, error) {
	words := slices.Clone(secretWords)
	for _, name := range extraNames {
		var buf [maxNameLength]byte
		word := normalizeName(&buf, []byte(name))
		if len(word) < 2 {
			return nil, fmt.Errorf("the secret name %q needs at least two letters", name)
		}
		words = append(words, string(word))
	}
	return &Screen{words: newSuffixSet(words), qualifiers: newSuffixSet(qualifiers)}, nil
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
	if body := w.object(make([]byte, 0, len(d.Body)), d.Body, ordinary); w.changes > 0 {
		d.Body, d.Sanitized = body, w.sanitized
	}
	if id := d.Body.Get("event_id").Text(); id != jsonx.EscapeInvalid(d.ID) {
		// Two events whose ids differed only in a secret are not duplicates.
		d.ID, d.GivenID = id, false
	}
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

// A region says what is known about the part of an event that is being walked.
type region int

const (
	ordinary      region = iota
	aboutSecret          // a Kubernetes Secret, or an audit event about one
	secretContent        // a request or response body within that, which may be a patch
)

// maxEmbedded bounds JSON within strings within JSON; deeper text is searched as text.
const maxEmbedded = 8

// A walker copies a JSON value with its secrets redacted.
type walker struct {
	*Screen
	binary    bool // any string may be base64
	path      field.Path
	embedded  int // strings entered; a change inside one is listed under the string's path
	changes   int
	sanitized []string
}

func (w *walker) markChanged() {
	w.changes++
	if w.embedded == 0 {
		w.sanitized = line.MarkSanitized(w.sanitized, w.path)
	}
}

func (w *walker) value(dst []byte, v jsonx.Value, in region) []byte {
	switch v.Kind() {
	case jsonx.Object:
		return w.object(dst, v, in)
	case jsonx.Array:
		return w.array(dst, v, in)
	case jsonx.String:
		text := v.Bytes()
		if screened := w.text(text, in); !bytes.Equal(screened, text) {
			w.markChanged()
			return jsonx.AppendString(dst, string(screened))
		}
	default:
	}
	return append(dst, v...)
}

// hide replaces a value of any type, unless it holds nothing or is a digest.
func (w *walker) hide(dst []byte, v jsonx.Value) []byte {
	switch string(v) {
	case "null", `""`, "[]", "{}", quotedMarker:
		return append(dst, v...)
	}
	if v.Kind() == jsonx.String && IsDigest(v.Bytes()) {
		return append(dst, v...)
	}
	if v.Kind() == jsonx.Array && !slices.ContainsFunc(v.Texts(), func(text string) bool { return !IsDigest([]byte(text)) }) {
		return append(dst, v...)
	}
	w.markChanged()
	return append(dst, quotedMarker...)
}

func (w *walker) object(dst []byte, v jsonx.Value, in region) []byte {
	// The keys outside detail are the log's own, and none is a secret's name.
	named := w.embedded > 0 || len(w.path) > 0 && w.path[0] == "detail"
	labelled := false
	if named {
		in, labelled = w.classify(v, in)
	}
	var names jsonx.Names
	dst = append(dst, '{')
	for quoted, member := range v.Members() {
		name := quoted.Bytes()
		shown := names.Claim(string(w.redactSpans(name)))
		w.path = append(w.path, shown)
		if shown == string(name) {
			dst = append(append(jsonx.AppendComma(dst), quoted...), ':')
		} else {
			dst = jsonx.AppendName(dst, shown)
			w.markChanged()
		}
		switch {
		case named && w.isSecretName(name), labelled && isAnyOf(name, "value", "values"), in.hides(name):
			dst = w.hide(dst, member)
		case in == aboutSecret && isAnyOf(name, "requestobject", "responseobject"):
			dst = w.value(dst, member, secretContent)
		default:
			dst = w.value(dst, member, in)
		}
		w.path = w.path[:len(w.path)-1]
	}
	return append(dst, '}')
}

// hides reports whether a member holds a Kubernetes Secret's data.
func (in region) hides(name []byte) bool {
	return in != ordinary && isAnyOf(name, "data", "stringdata") || in == secretContent && isAnyOf(name, "value")
}

// classify tells whether an object is about a Kubernetes Secret, and whether it
// names its value as a secret, as {"name":"DB_PASSWORD","value":…} does.
func (w *walker) classify(v jsonx.Value, in region) (_ region, labelled bool) {
	for name, member := range v.Members() {
		switch name := name.Bytes(); {
		case string(name) == "kind" && isAnyOf(member.Bytes(), "secret", "secretlist"),
			string(name) == "objectRef" && member.Get("resource").Text() == "secrets":
			in = max(in, aboutSecret)
		case member.Kind() == jsonx.String && isAnyOf(name, "name", "key"):
			labelled = labelled || w.isSecretName(member.Bytes())
		}
	}
	return in, labelled
}

func (w *walker) array(dst []byte, v jsonx.Value, in region) []byte {
	dst = append(dst, '[')
	afterFlag := false
	for n, element := range v.Elements() {
		w.path = append(w.path, strconv.Itoa(n))
		dst = jsonx.AppendComma(dst)
		if afterFlag {
			dst = w.hide(dst, element)
		} else {
			dst = w.value(dst, element, in)
		}
		afterFlag = bytes.HasPrefix(element, []byte(`"--`)) && w.isSecretFlag(element.Bytes())
		w.path = w.path[:len(w.path)-1]
	}
	return append(dst, ']')
}

// isSecretFlag reports whether text is a flag such as --password, whose value is the next
// element of an argument list.
func (s *Screen) isSecretFlag(text []byte) bool {
	name, start := nameBefore(text)
	return start == 0 && len(name) == len(text) && s.isSecretName(name)
}

// text redacts one string, and looks inside it if it holds JSON or base64. It returns text
// itself if there is no secret.
func (w *walker) text(text []byte, in region) []byte {
	const maxDepth = 128
	if w.embedded >= maxEmbedded {
		return w.redactSpans(text)
	}
	inner := walker{Screen: w.Screen, embedded: w.embedded + 1}
	if start := bytes.TrimLeft(text, " \t\r\n"); len(start) > 1 && (start[0] == '{' || start[0] == '[') {
		if v, _, err := jsonx.Repair(text); err == nil && !v.DeeperThan(maxDepth) {
			if screened := inner.value(nil, v, in); inner.changes > 0 {
				return screened
			}
			return text
		}
	}
	// In base64, eyJ starts a JSON object and LS0t a PEM block.
	if w.binary || bytes.HasPrefix(text, []byte("eyJ")) || bytes.HasPrefix(text, []byte("LS0t")) {
		if plain, err := base64.StdEncoding.AppendDecode(nil, text); err == nil && !bytes.Equal(inner.text(plain, in), plain) {
			return []byte(Marker)
		}
	}
	return w.redactSpans(text)
}
