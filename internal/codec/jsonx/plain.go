package jsonx

import (
	"bytes"
	"math/bits"
	"unicode/utf8"
)

// IsPlain reports whether text is certainly valid and already as [Compact] would leave it.
// That is true of most JSON that programs write, and takes a fraction of Compact's time to
// check. It is false for any text with an escape, and for deep or wide objects.
func IsPlain(text []byte) bool {
	return plainEnd(text, 0, 0) == len(text) && utf8.Valid(text)
}

const (
	notPlain = -1
	// Within these bounds, duplicate names are found by comparing every pair, without allocating.
	maxPlainDepth   = 16
	maxPlainMembers = 32
)

// plainEnd returns the position after the value that starts at text[at], or notPlain.
func plainEnd(text []byte, at, depth int) int {
	if at >= len(text) || depth > maxPlainDepth {
		return notPlain
	}
	switch text[at] {
	case '"':
		return plainStringEnd(text, at)
	case '{':
		return plainObjectEnd(text, at, depth)
	case '[':
		return plainArrayEnd(text, at, depth)
	}
	if end := plainNumberEnd(text, at); end != notPlain {
		return end
	}
	for _, literal := range [...]string{"true", "false", "null"} {
		if bytes.HasPrefix(text[at:], []byte(literal)) {
			return at + len(literal)
		}
	}
	return notPlain
}

func plainObjectEnd(text []byte, at, depth int) int {
	if hasByteAt(text, at+1, '}') {
		return at + 2
	}
	var names [maxPlainMembers]struct{ start, end int }
	for n := 0; n < len(names) && hasByteAt(text, at+1, '"'); n++ {
		start, end := at+1, plainStringEnd(text, at+1)
		if !hasByteAt(text, end, ':') {
			break
		}
		for _, earlier := range names[:n] {
			if earlier.end-earlier.start == end-start && bytes.Equal(text[earlier.start:earlier.end], text[start:end]) {
				return notPlain
			}
		}
		names[n].start, names[n].end = start, end
		at = plainEnd(text, end+1, depth+1)
		if hasByteAt(text, at, '}') {
			return at + 1
		}
		if !hasByteAt(text, at, ',') {
			break
		}
	}
	return notPlain
}

func plainArrayEnd(text []byte, at, depth int) int {
	if hasByteAt(text, at+1, ']') {
		return at + 2
	}
	for {
		at = plainEnd(text, at+1, depth+1)
		if hasByteAt(text, at, ']') {
			return at + 1
		}
		if !hasByteAt(text, at, ',') {
			return notPlain
		}
	}
}

func plainStringEnd(text []byte, at int) int {
	for at++; ; at++ {
		at += plainRun(text[at:])
		if hasByteAt(text, at, '"') {
			return at + 1
		} else if at == len(text) || text[at] < utf8.RuneSelf {
			return notPlain
		}
	}
}

// plainNumberEnd stops before an exponent. The caller then finds no separator, and gives up.
func plainNumberEnd(text []byte, at int) int {
	if hasByteAt(text, at, '-') {
		at++
	}
	if hasByteAt(text, at, '0') {
		at++
	} else {
		at = digitsEnd(text, at)
	}
	if hasByteAt(text, at, '.') {
		return digitsEnd(text, at+1)
	}
	return at
}

func digitsEnd(text []byte, start int) int {
	at := start
	for at < len(text) && text[at]-'0' <= 9 {
		at++
	}
	if at == start {
		return notPlain
	}
	return at
}

func hasByteAt(text []byte, at int, b byte) bool { return uint(at) < uint(len(text)) && text[at] == b }

// plainRun returns how many bytes at the start of s are [plain]. It looks at eight in each step.
func plainRun[Text string | []byte](s Text) (n int) {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; len(s)-n >= 8; n += 8 {
		w := s[n : n+8]
		word := uint64(w[0]) | uint64(w[1])<<8 | uint64(w[2])<<16 | uint64(w[3])<<24 |
			uint64(w[4])<<32 | uint64(w[5])<<40 | uint64(w[6])<<48 | uint64(w[7])<<56
		// A subtraction sets a byte's high bit if it borrows, which spoils only later bytes.
		if stops := (word | (word - ones*' ') | ((word ^ ones*'"') - ones) | ((word ^ ones*'\\') - ones)) & highs; stops != 0 {
			return n + bits.TrailingZeros64(stops)/8
		}
	}
	for n < len(s) && plain[s[n]] {
		n++
	}
	return n
}
