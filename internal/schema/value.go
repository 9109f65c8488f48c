package schema

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
)

// rejectsAnonymous reports whether n is the principal, and "anonymous" counts as missing
// for it.
func (n *node) rejectsAnonymous() bool {
	return n.path[0] == "principal" && !slices.Contains(n.values, line.Anonymous)
}

func (n *node) isAnonymous(v jsonx.Value) bool {
	return string(v) == `"`+line.Anonymous+`"` && n.rejectsAnonymous()
}

// checkValue says what is wrong with the value of n, or returns "".
func (n *node) checkValue(v jsonx.Value) string {
	switch want := kindOf(n.kind); {
	case n.kind == "":
	case n.kind == catalog.Integer && v.Kind() != want:
		return "must be an integer, not " + v.Kind().String()
	case v.Kind() != want:
		return "must be " + want.String() + ", not " + v.Kind().String()
	case n.kind == catalog.Integer && !isWhole(v):
		return "must be an integer, not a fraction"
	case len(n.values) == 0:
	case n.kind == catalog.Array:
		for _, element := range v.Elements() {
			if element.Kind() != jsonx.String || !n.allows(element.Bytes()) {
				return "may hold only " + strings.Join(n.values, ", ")
			}
		}
	case !n.allows(v.Bytes()) && (n.kind != catalog.Integer || !n.allowsNumber(v)):
		return "must be one of " + strings.Join(n.values, ", ")
	}
	return ""
}

func (n *node) allows(text []byte) bool {
	for _, value := range n.values {
		if value == string(text) {
			return true
		}
	}
	return false
}

// allowsNumber finds 200 when it is written 200.0 or 2e2, as far as a float is exact.
func (n *node) allowsNumber(number jsonx.Value) bool {
	f, err := strconv.ParseFloat(string(number), 64)
	return err == nil && -1<<53 < f && f < 1<<53 && n.allows(strconv.AppendInt(nil, int64(f), 10))
}

func kindOf(t catalog.Type) jsonx.Kind {
	switch t {
	case catalog.String:
		return jsonx.String
	case catalog.Integer, catalog.Number:
		return jsonx.Number
	case catalog.Boolean:
		return jsonx.Bool
	case catalog.Array:
		return jsonx.Array
	case catalog.Object:
		return jsonx.Object
	}
	return jsonx.Absent
}

// isWhole reports whether a number has no fractional part. As in JSON Schema, 22.0 counts.
func isWhole(number []byte) bool {
	var exponent int64
	if at := bytes.IndexAny(number, "eE"); at >= 0 {
		exponent, _ = strconv.ParseInt(string(number[at+1:]), 10, 32) // the nearest bound serves for a larger one
		number = number[:at]
	}
	whole, fraction, _ := bytes.Cut(number, []byte("."))
	if fraction = bytes.TrimRight(fraction, "0"); len(fraction) > 0 {
		return exponent >= int64(len(fraction))
	}
	digits := bytes.TrimRight(whole, "-0")
	return len(digits) == 0 || -exponent <= int64(len(whole)-len(digits))
}
