package filter

import (
	"bytes"
	"net/netip"
)

// parseAddress reads an IP address as programs log one: perhaps with a port, in brackets, with
// a zone, or mapped into IPv6. It is tried on every value that is indexed, and package netip
// allocates an error for each text that is no address.
func parseAddress(text []byte) (netip.Addr, bool) {
	if four, rest, ok := cutIPv4(text); ok {
		return netip.AddrFrom4(four), isPortOrNothing(rest)
	}
	if len(text) > 0 && text[0] == '[' {
		inside, rest, closed := bytes.Cut(text[1:], []byte("]"))
		if !closed || !isPortOrNothing(rest) {
			return netip.Addr{}, false
		}
		text = inside
	}
	sixteen, ok := parseIPv6(text)
	return netip.AddrFrom16(sixteen).Unmap(), ok
}

func isPortOrNothing(text []byte) bool {
	return len(text) == 0 || text[0] == ':' && len(text) <= len(":65535") && allDigits(text[1:])
}

// cutIPv4 reads the dotted address that text starts with. Leading zeros are refused, since
// some programs take them for octal.
func cutIPv4(text []byte) (four [4]byte, rest []byte, ok bool) {
	for i := range four {
		if i > 0 {
			if len(text) == 0 || text[0] != '.' {
				return four, nil, false
			}
			text = text[1:]
		}
		n, digits := 0, 0
		for ; digits < min(len(text), 3) && isDigit(text[digits]); digits++ {
			n = n*10 + int(text[digits]-'0')
		}
		if digits == 0 || n > 255 || digits > 1 && text[0] == '0' {
			return four, nil, false
		}
		four[i], text = byte(n), text[digits:]
	}
	return four, text, true
}

func parseIPv6(text []byte) (sixteen [16]byte, ok bool) {
	filled, gap := 0, -1 // gap is where :: stands
	if len(text) >= 2 && text[0] == ':' && text[1] == ':' {
		gap, text = 0, text[2:]
	}
	atEnd := func() bool { return len(text) == 0 || text[0] == '%' }
	for !atEnd() {
		if four, rest, ok := cutIPv4(text); ok && filled <= 12 && (isPortOrNothing(rest) || rest[0] == '%') {
			filled += copy(sixteen[filled:], four[:])
			break
		}
		group, digits := 0, 0
		for ; digits < min(len(text), 4) && hexValue(text[digits]) >= 0; digits++ {
			group = group<<4 | hexValue(text[digits])
		}
		if digits == 0 || filled == len(sixteen) {
			return sixteen, false
		}
		sixteen[filled], sixteen[filled+1] = byte(group>>8), byte(group)
		filled, text = filled+2, text[digits:]
		switch {
		case atEnd():
		case len(text) < 2 || text[0] != ':' || text[1] == '%':
			return sixteen, false
		case text[1] == ':' && gap < 0:
			gap, text = filled, text[2:]
		default:
			text = text[1:]
		}
	}
	if gap < 0 {
		return sixteen, filled == len(sixteen)
	}
	missing := len(sixteen) - filled
	copy(sixteen[gap+missing:], sixteen[gap:filled])
	clear(sixteen[gap : gap+missing])
	return sixteen, missing > 0
}

func hexValue(b byte) int {
	switch lower := b | 0x20; {
	case isDigit(b):
		return int(b - '0')
	case 'a' <= lower && lower <= 'f':
		return int(lower-'a') + 10
	}
	return -1
}
