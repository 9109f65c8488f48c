package filter

import (
	"bytes"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// Match reports whether a record, or a draft's body, meets every term.
func (f Filter) Match(object jsonx.Value) bool {
	for i := range f {
		if !f[i].Match(object) {
			return false
		}
	}
	return true
}

// Match reports whether a record meets the term. In an array any element may.
func (t *Term) Match(object jsonx.Value) bool {
	if t.Operator == Word {
		return t.matchWord(object)
	}
	if t.Operator == Equal && !t.mayBeIn(object) {
		return false
	}
	found := !t.Path.Each(object, func(value jsonx.Value) bool { return !t.Accepts(value) })
	return found != (t.Operator == NotEqual)
}

// mayBeIn is a quick test that saves walking the JSON of most lines. A line without a
// backslash holds its texts verbatim, so it cannot match unless it contains a pattern's
// literal part.
func (t *Term) mayBeIn(object []byte) bool {
	return slices.ContainsFunc(t.Patterns, func(p Pattern) bool {
		return p.numeric || bytes.Contains(object, p.longestLiteral())
	}) || bytes.IndexByte(object, '\\') >= 0
}

// Accepts reports whether one value fits the term's patterns. For != it answers as for =, and
// the caller negates that.
func (t *Term) Accepts(value jsonx.Value) bool {
	switch value.Kind() {
	case jsonx.Array:
		for _, element := range value.Elements() {
			if t.Accepts(element) {
				return true
			}
		}
		fallthrough
	case jsonx.Object:
		return slices.ContainsFunc(t.Patterns, Pattern.matchesAnything)
	default:
	}
	text := []byte(value)
	if value.Kind() == jsonx.String {
		text = value.Bytes()
	}
	if t.Operator != Equal && t.Operator != NotEqual {
		// A number in a string counts, since every cell of a CSV file is one.
		number, ok := parseDecimal(text)
		return ok && t.acceptsOrder(number.compare(t.Patterns[0].number))
	}
	return slices.ContainsFunc(t.Patterns, func(p Pattern) bool {
		if p.numeric && value.Kind() == jsonx.Number {
			number, ok := parseDecimal(text)
			return ok && number.compare(p.number) == 0
		}
		return p.Match(text)
	})
}

func (t *Term) acceptsOrder(comparison int) bool {
	switch t.Operator {
	case Above:
		return comparison > 0
	case AtLeast:
		return comparison >= 0
	case Below:
		return comparison < 0
	default:
		return comparison <= 0
	}
}

// matchWord looks for a bare word in any letter case. It leaves out the fields that the log
// adds, whose random digits would match by chance.
func (t *Term) matchWord(object jsonx.Value) bool {
	word := t.Patterns[0]
	if bytes.IndexByte(object, '\\') < 0 && !bytes.Contains(bytes.ToLower(object), word.longestLiteral()) {
		return false
	}
	for name, value := range object.Members() {
		switch string(name) {
		case `"v"`, `"log"`, `"seq"`, `"recorded_at"`, `"hlc"`, `"nonce"`, `"prev_hash"`, `"key"`, `"sig"`:
			continue
		}
		for scalar := range value.Scalars() {
			if word.Match(bytes.ToLower(scalar.Bytes())) {
				return true
			}
		}
	}
	return false
}
