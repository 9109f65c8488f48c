package privacy

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Fold returns the same text for all spellings of a name that differ only in letter case,
// in Unicode form, or in the spaces around them.
func Fold(name string) string {
	name = strings.TrimSpace(name)
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	return norm.NFKC.String(cases.Fold().String(norm.NFKC.String(name)))
}

// Mentions reports whether a record still holds a name as a word, in any spelling, in the
// clear or under a key that exists. It is Unsure if a value cannot be decrypted.
func (r *Revealer) Mentions(stored jsonx.Value, name string) Answer {
	revealed, err := r.revealAround(r, stored)
	name = Fold(name)
	wanted := sensitive.Values{[]byte(name)}
	for key, member := range revealed.Members() {
		if key := key.Text(); sensitive.IsFixed(key) && key != "tenant" && key != "action" {
			continue
		}
		for scalar := range member.Scalars() {
			if r.IsMarker(scalar) {
				continue
			}
			text := Fold(string(scalar.Bytes()))
			if (strings.Contains(text, name) || strings.ContainsAny(text, `%\`)) && wanted.FoundIn(jsonx.AppendString(nil, text)) {
				return Yes
			}
		}
	}
	if err != nil {
		return Unsure
	}
	return No
}
