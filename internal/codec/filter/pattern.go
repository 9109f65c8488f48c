package filter

import (
	"bytes"
	"net/netip"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// A Pattern is text in which * stands for anything. Text that spells a range, an address or
// a network matches what lies in it, and also that very text.
type Pattern struct {
	parts, folded        [][]byte // what stands between the stars, as written and in folded case
	needle, foldedNeedle []byte   // what the JSON of a matching text contains
	numeric              bool
	number               decimal

	kind    patternKind
	numbers interval
	network netip.Prefix
	period  period
}

// A patternKind says what a pattern matches besides its text.
type patternKind byte

const (
	textOnly    patternKind = iota
	numberRange             // what lies in numbers
	address                 // the one address in network, in any spelling
	network                 // what lies in network
	timeRange               // what lies in period
)

// An interval includes both its ends. A nil end is open.
type interval struct{ low, high *decimal }

func (i interval) contains(n decimal) bool {
	return (i.low == nil || n.compare(*i.low) >= 0) && (i.high == nil || n.compare(*i.high) <= 0)
}

func (i interval) isEmpty() bool { return i.low != nil && !i.contains(*i.low) }

func parsePattern(text string) Pattern {
	pieces, _ := field.Split(text, "*") // the quotes are known to be balanced
	var p Pattern
	for _, piece := range pieces {
		part := []byte(field.Unquote(piece))
		p.parts, p.folded = append(p.parts, part), append(p.folded, appendFolded(nil, part))
	}
	p.needle, p.foldedNeedle = longestUnescaped(p.parts), longestUnescaped(p.folded)
	if len(p.parts) == 1 {
		p.number, p.numeric = parseDecimal(p.parts[0])
	}
	return p
}

// widen gives a pattern the range, the address or the network that its text spells, if any.
func (p *Pattern) widen() {
	text, exact := p.Literal()
	if !exact {
		return
	}
	if low, high, isRange := strings.Cut(text, ".."); isRange {
		from, fromOK := parseEnd(low)
		to, toOK := parseEnd(high)
		if fromOK && toOK && text != ".." {
			p.kind, p.numbers = numberRange, interval{from, to}
		}
	} else if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		p.kind, p.network = address, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
	} else if prefix, err := netip.ParsePrefix(text); err == nil {
		const mappedBits = 96
		if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
		}
		p.kind, p.network = network, prefix
	}
}

func parseEnd(text string) (end *decimal, ok bool) {
	if text == "" {
		return nil, true
	}
	n, ok := parseDecimal([]byte(text))
	return &n, ok
}

// parseWord returns a pattern for text that contains the word.
func parseWord(text string) Pattern {
	return parsePattern("*" + strings.ToLower(text) + "*")
}

// Exactly returns the pattern that matches text and nothing else.
func Exactly(text string) Pattern { return parsePattern(field.Quote(text, "")) }

// Text returns the pattern's text up to its first wildcard, and whether that is all of it.
func (p Pattern) Text() (string, bool) { return string(p.parts[0]), len(p.parts) == 1 }

// Literal is [Pattern.Text], but also reports false for a range, an address or a network,
// which match other texts too.
func (p Pattern) Literal() (string, bool) {
	return string(p.parts[0]), len(p.parts) == 1 && p.kind == textOnly
}

// fits reports whether the whole of text is the parts, with anything between them.
func fits(parts [][]byte, text []byte) bool {
	last := len(parts) - 1
	rest, ok := bytes.CutPrefix(text, parts[0])
	if !ok || last == 0 {
		return ok && len(rest) == 0
	}
	for _, part := range parts[1:last] {
		if _, rest, ok = bytes.Cut(rest, part); !ok {
			return false
		}
	}
	return bytes.HasSuffix(rest, parts[last])
}

// covers reports whether a value, given by its text, equals the pattern's number or lies in its
// range. A number in a string lies in a range, since every cell of a CSV file is a string.
func (p *Pattern) covers(text []byte, isNumber bool) bool {
	switch p.kind {
	case numberRange:
		n, ok := parseDecimal(text)
		return ok && p.numbers.contains(n)
	case address, network:
		addr, ok := parseAddress(text)
		return ok && p.network.Contains(addr)
	case timeRange:
		return bytes.Compare(text, p.period.firstText) >= 0 && bytes.Compare(text, p.period.lastText) <= 0
	default:
		if !p.numeric || !isNumber {
			return false
		}
		n, ok := parseDecimal(text)
		return ok && n.compare(p.number) == 0
	}
}

func (p *Pattern) matchesAnything() bool {
	return len(p.parts) == 2 && len(p.parts[0]) == 0 && len(p.parts[1]) == 0
}
