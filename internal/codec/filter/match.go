package filter

import (
	"bytes"
	"slices"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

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
	switch t.Operator {
	case Or:
		return slices.ContainsFunc(t.Operands, func(operand Filter) bool { return operand.Match(object) })
	case Not:
		return !t.Operands[0].Match(object)
	case Word:
		return t.valueMayBeIn(object) && t.matchWord(object)
	default:
		found := t.valueMayBeIn(object) && !t.EachValue(object, func(value jsonx.Value) bool { return !t.Accepts(value) })
		return found != (t.Operator == NotEqual)
	}
}

// EachValue calls visit with each value of a record that a comparison tests, until visit
// returns false. It reports whether it ran to the end. With AnyDepth, those are the values
// that have no others in them.
func (t *Term) EachValue(object jsonx.Value, visit func(jsonx.Value) bool) bool {
	switch {
	case !t.AnyDepth:
		return t.Path.Each(object, visit)
	case len(t.Path) > 0:
		return t.Path.Each(object, func(value jsonx.Value) bool { return eachInnermost(value, visit) })
	}
	for name, value := range object.Members() {
		if !isAddedByLog(name) && !eachInnermost(value, visit) {
			return false
		}
	}
	return true
}

// eachInnermost visits the scalars in v that are no names, and its empty objects and arrays.
func eachInnermost(v jsonx.Value, visit func(jsonx.Value) bool) bool {
	for at := 0; at < len(v); {
		end := at + 1
		switch v[at] {
		case '{', '[':
			if end == len(v) || v[end] != '}' && v[end] != ']' {
				at++
				continue
			}
			end++
		case '}', ']', ',', ':':
			at++
			continue
		case '"':
			end = jsonx.StringEnd(v, at)
		default:
			for end < len(v) && v[end] != ',' && v[end] != '}' && v[end] != ']' {
				end++
			}
		}
		if isName := end < len(v) && v[end] == ':'; !isName && !visit(v[at:end:end]) {
			return false
		}
		at = end
	}
	return true
}

// isAddedByLog reports whether a quoted name is that of a field which a search of all fields
// leaves out, since its random digits would match by chance.
func isAddedByLog(name jsonx.Value) bool {
	switch string(name) {
	case `"v"`, `"log"`, `"seq"`, `"recorded_at"`, `"hlc"`, `"nonce"`, `"prev_hash"`, `"key"`, `"sig"`:
		return true
	}
	return false
}

// matchWord looks for a bare word in any letter case, in values and in nested members' names.
func (t *Term) matchWord(object jsonx.Value) bool {
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	for name, value := range object.Members() {
		if isAddedByLog(name) {
			continue
		}
		for scalar := range value.Scalars() {
			if scalar.Kind() == jsonx.Null {
				scalar = nil
			}
			if fits(t.Patterns[0].folded, s.fold(s.text(scalar))) {
				return true
			}
		}
	}
	return false
}

// Accepts reports whether one value fits a comparison's patterns. For != it answers as for =,
// and the caller negates that.
func (t *Term) Accepts(value jsonx.Value) bool {
	switch value.Kind() {
	case jsonx.Array, jsonx.Object:
		return t.acceptsContainer(value)
	default:
	}
	var s *scratch
	if t.Operator == Like || bytes.IndexByte(value, '\\') >= 0 {
		s = scratches.Get().(*scratch)
		defer scratches.Put(s)
	}
	text := s.text(value)
	if t.isOrder() {
		return t.acceptsOrder(text)
	}
	if t.Operator == Like {
		text = s.fold(text)
	}
	for i := range t.Patterns {
		p := &t.Patterns[i]
		parts := p.parts
		if t.Operator == Like {
			parts = p.folded
		}
		if fits(parts, text) || (p.numeric || p.kind != textOnly) && p.covers(s.text(value), value.Kind() == jsonx.Number) {
			return true
		}
	}
	return false
}

func (t *Term) acceptsContainer(value jsonx.Value) bool {
	for _, element := range value.Elements() {
		if t.Accepts(element) {
			return true
		}
	}
	for i := range t.Patterns {
		if t.Patterns[i].matchesAnything() {
			return true
		}
	}
	return false
}

func (t *Term) acceptsOrder(text []byte) bool {
	var comparison int
	if p := &t.Patterns[0]; p.kind == timeRange {
		comparison = bytes.Compare(text, p.period.firstText)
	} else if number, ok := parseDecimal(text); ok { // in a string too, since every cell of a CSV file is one
		comparison = number.compare(p.number)
	} else {
		return false
	}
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

// A scratch is the memory for decoding and folding one value at a time.
type scratch struct{ decoded, folded []byte }

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// text returns the text of a string, or the JSON of another scalar. It uses s only for escapes.
func (s *scratch) text(scalar jsonx.Value) []byte {
	switch {
	case len(scalar) < 2 || scalar[0] != '"':
		return scalar
	case bytes.IndexByte(scalar, '\\') < 0:
		return scalar[1 : len(scalar)-1]
	}
	s.decoded, _ = jsontext.AppendUnquote(s.decoded[:0], scalar) // only a damaged line fails, and what was decoded serves
	return s.decoded
}

func (s *scratch) fold(text []byte) []byte {
	s.folded = appendFolded(s.folded[:0], text)
	return s.folded
}
