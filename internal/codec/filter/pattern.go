package filter

import (
	"bytes"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// A Pattern is text in which * stands for anything.
type Pattern struct {
	parts   [][]byte // what stands between the stars
	numeric bool
	number  decimal
}

func parsePattern(text string) Pattern {
	pieces, _ := field.Split(text, "*") // the quotes are known to be balanced
	var p Pattern
	for _, piece := range pieces {
		p.parts = append(p.parts, []byte(field.Unquote(piece)))
	}
	if len(p.parts) == 1 {
		p.number, p.numeric = parseDecimal(p.parts[0])
	}
	return p
}

// parseWord returns a pattern for lower-case text that contains the word.
func parseWord(text string) Pattern {
	return parsePattern("*" + strings.ToLower(text) + "*")
}

// Exactly returns the pattern that matches text and nothing else.
func Exactly(text string) Pattern { return parsePattern(field.Quote(text, "")) }

// Literal returns the pattern's text if it has no wildcard.
func (p Pattern) Literal() (string, bool) { return string(p.parts[0]), len(p.parts) == 1 }

// Match reports whether the whole of text fits the pattern.
func (p Pattern) Match(text []byte) bool {
	last := len(p.parts) - 1
	rest, ok := bytes.CutPrefix(text, p.parts[0])
	if !ok || last == 0 {
		return ok && len(rest) == 0
	}
	for _, part := range p.parts[1:last] {
		if _, rest, ok = bytes.Cut(rest, part); !ok {
			return false
		}
	}
	return bytes.HasSuffix(rest, p.parts[last])
}

func (p Pattern) matchesAnything() bool {
	return len(p.parts) == 2 && len(p.parts[0]) == 0 && len(p.parts[1]) == 0
}

// longestLiteral returns the longest text that every match contains.
func (p Pattern) longestLiteral() (longest []byte) {
	for _, part := range p.parts {
		if len(part) > len(longest) {
			longest = part
		}
	}
	return longest
}

func (p Pattern) String() string {
	texts := make([]string, len(p.parts))
	for i, part := range p.parts {
		if len(part) > 0 || len(p.parts) == 1 {
			texts[i] = field.Quote(string(part), "")
		}
	}
	return strings.Join(texts, "*")
}
