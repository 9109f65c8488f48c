package filter

// This file has what lets a caller rule records out without testing each: keys for an index,
// bounds on seq and time, and a quick test of many lines.

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// AppendKey appends the canonical key of a string, a number, a boolean or null: text in folded
// case, one spelling for equal numbers (in a string too), and one for an address with or
// without a port or ::ffff:. It allocates only to grow dst.
//
// The index stores hashes of keys, so any change to them needs a new index version.
func AppendKey(dst []byte, scalar jsonx.Value) []byte {
	if len(scalar) < 2 || scalar[0] != '"' {
		return appendTextKey(dst, scalar)
	}
	if bytes.IndexByte(scalar, '\\') < 0 {
		return appendTextKey(dst, scalar[1:len(scalar)-1])
	}
	start := len(dst)
	dst, _ = jsontext.AppendUnquote(dst, scalar) // only a damaged line fails, and what was decoded serves
	end := len(dst)
	dst = appendTextKey(dst, dst[start:end])
	return append(dst[:start], dst[end:]...)
}

func appendTextKey(dst, text []byte) []byte {
	if len(text) == 0 {
		return dst
	}
	first := text[0]
	if isDigit(first) || first == '-' {
		if first != '0' && len(text) <= maxPlainDigits && allDigits(text) {
			return append(dst, text...)
		}
		if n, ok := parseDecimal(text); ok {
			return n.appendTo(dst)
		}
	}
	if first == '[' || first == ':' || hexValue(first) >= 0 {
		if addr, ok := parseAddress(text); ok {
			return addr.AppendTo(dst)
		}
	}
	return appendFolded(dst, text)
}

// Keys returns the keys, as by [AppendKey], of all scalars that the term accepts. ok is true
// only for = and ~ without a wildcard, a range or a network.
func (t *Term) Keys() (keys [][]byte, ok bool) {
	if t.Operator != Equal && t.Operator != Like {
		return nil, false
	}
	for i := range t.Patterns {
		p := &t.Patterns[i]
		if len(p.parts) > 1 || p.kind != textOnly && p.kind != address {
			return nil, false
		}
		keys = append(keys, appendTextKey(nil, p.parts[0]))
	}
	return keys, true
}

// Bounds returns the range outside which no record meets a term on seq, or on ts or
// recorded_at in Unix microseconds. It includes both ends, and is empty if low > high. An open
// end is the least or the greatest int64. ok is false for any other term, and for !=.
func (t *Term) Bounds() (low, high int64, ok bool) {
	if t.Operator == NotEqual || !t.isOn("seq") && !t.isOnTime() {
		return 0, 0, false
	}
	low, high = math.MaxInt64, math.MinInt64
	for i := range t.Patterns {
		first, last := int64(math.MinInt64), int64(math.MaxInt64)
		switch p := &t.Patterns[i]; {
		case p.kind == timeRange:
			first, last = p.period.first, p.period.last
		case t.isOnTime():
			return 0, 0, false
		case p.numeric:
			first, last = firstSeqFrom(p.number, false), firstSeqFrom(p.number, true)-1
		case p.kind == numberRange:
			if p.numbers.low != nil {
				first = firstSeqFrom(*p.numbers.low, false)
			}
			if p.numbers.high != nil {
				last = firstSeqFrom(*p.numbers.high, true) - 1
			}
		default:
			return 0, 0, false
		}
		low, high = min(low, first), max(high, last)
	}
	switch t.Operator {
	case Above:
		return high + 1, math.MaxInt64, true
	case AtLeast:
		return low, math.MaxInt64, true
	case Below:
		return math.MinInt64, low - 1, true
	case AtMost:
		return math.MinInt64, high, true
	default:
		return low, high, true
	}
}

// firstSeqFrom returns the first seq that is at least n, or above it. It bisects, since n may
// have any size and a fraction.
func firstSeqFrom(n decimal, above bool) int64 {
	var digits [20]byte
	low, high := int64(0), int64(math.MaxInt64)
	for low < high {
		middle := low + (high-low)/2
		seq, _ := parseDecimal(strconv.AppendInt(digits[:0], middle, 10))
		if order := seq.compare(n); order > 0 || order == 0 && !above {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}

// MayBeIn is a quick test of any number of stored lines. It is false only if none of them
// matches as it is stored. So the caller must check for encrypted values.
func (f Filter) MayBeIn(lines []byte) bool {
	for i := range f {
		switch term := &f[i]; term.Operator {
		case Not, NotEqual:
		case Or:
			if !slices.ContainsFunc(term.Operands, func(operand Filter) bool { return operand.MayBeIn(lines) }) {
				return false
			}
		default:
			if !term.valueMayBeIn(lines) || !term.memberMayBeIn(lines) {
				return false
			}
		}
	}
	return true
}

// memberMayBeIn is for numbers, ranges and networks, which have no text to look for. It tests
// the value of each member whose name ends as the path does, without walking the JSON.
func (t *Term) memberMayBeIn(json []byte) bool {
	if t.AnyDepth || len(t.Path) == 0 || !slices.ContainsFunc(t.Patterns, func(p Pattern) bool { return p.numeric || p.kind != textOnly }) {
		return true
	}
	var buffer [32]byte
	needle := appendNameEnd(buffer[:0], t.Path[len(t.Path)-1])
	if needle == nil {
		return true
	}
	for rest := json; ; {
		var found bool
		if _, rest, found = bytes.Cut(rest, needle); !found {
			return mayEscapeNeedle(json)
		}
		if value := jsonx.First(rest); value.Kind() == jsonx.Object || value.Kind() == jsonx.Array || t.Accepts(value) {
			return true
		}
	}
}

// appendNameEnd appends the text that ends a member's name, from a letter on that is rare in
// records, since that is quickest to find. It returns nil for a position in an array, and for
// a name that may be stored with escapes.
func appendNameEnd(dst []byte, name string) []byte {
	const rarestFirst, maxLength = "zqjxkwygvhmlpu", 30
	if name == "" || isDigit(name[0]) || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		return nil
	}
	name = name[max(len(name)-maxLength, 0):]
	start := 0
	for i := 0; i < len(rarestFirst) && start == 0; i++ {
		start = max(strings.IndexByte(name[:len(name)-1], rarestFirst[i]), 0)
	}
	return append(append(dst, name[start:]...), `":`...)
}

// valueMayBeIn reports whether JSON text may have a value that fits one of a leaf's patterns.
func (t *Term) valueMayBeIn(json []byte) bool {
	const maxPasses = 16 // beyond that, walking the JSON is quicker
	if len(t.Patterns) > maxPasses {
		return true
	}
	for i := range t.Patterns {
		switch p := &t.Patterns[i]; {
		case p.kind == address && p.network.Addr().Is4():
			var dotted [len("255.255.255.255")]byte
			if bytes.Contains(json, p.network.Addr().AppendTo(dotted[:0])) || mayContainFolded(json, []byte("ffff:")) {
				return true
			}
		case p.numeric || p.kind != textOnly:
			return true
		case t.Operator == Word || t.Operator == Like:
			if mayContainFolded(json, p.foldedNeedle) {
				return true
			}
		case bytes.Contains(json, p.needle):
			return true
		}
	}
	return mayEscapeNeedle(json)
}

// longestUnescaped returns the longest run in parts that JSON need not escape.
func longestUnescaped(parts [][]byte) (longest []byte) {
	for _, part := range parts {
		for run := range bytes.FieldsFuncSeq(part, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
			if len(run) > len(longest) {
				longest = run
			}
		}
	}
	return longest
}

// mayEscapeNeedle reports whether JSON text has an escape that may stand for a character
// that needs none.
func mayEscapeNeedle(json []byte) bool {
	for {
		at := bytes.IndexByte(json, '\\')
		if at < 0 || at+1 == len(json) {
			return false
		}
		if json[at+1] == 'u' || json[at+1] == '/' {
			return true
		}
		json = json[at+2:]
	}
}
