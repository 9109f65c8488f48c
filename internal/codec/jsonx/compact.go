package jsonx

import "github.com/go-json-experiment/json/jsontext"

var keepEscapes = []jsontext.Options{jsontext.PreserveRawStrings(true)}

// Compact validates src and appends it to dst without white space. Names keep
// their order and numbers their digits; strings get the shortest escapes.
// Broken Unicode and duplicate names are errors, of type [*jsontext.SyntacticError].
func Compact(dst, src []byte) (Value, error) {
	return jsontext.AppendFormat(dst, src)
}

// CompactVerbatim is [Compact] for signed input: strings keep their escapes.
func CompactVerbatim(dst, src []byte) (Value, error) {
	return jsontext.AppendFormat(dst, src, keepEscapes...)
}

// DeeperThan reports whether objects and arrays nest more than limit levels in v.
func (v Value) DeeperThan(limit int) bool {
	if len(v) <= 2*limit {
		return false
	}
	depth := 0
	for at := 0; at < len(v); at++ {
		switch v[at] {
		case '"':
			at = StringEnd(v, at) - 1
		case '{', '[':
			depth++
			if depth > limit {
				return true
			}
		case '}', ']':
			depth--
		}
	}
	return false
}
