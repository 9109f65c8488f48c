package filter

import (
	"bytes"
	"cmp"
	"strconv"
)

// A decimal is a JSON number, kept exactly: sign × 0.digits × 10^exponent.
// A float would take 9007199254740993 for its neighbour, and math/big would
// try to expand 1e999999999.
type decimal struct {
	sign int
	// digits has no leading or trailing zeros. It is a part of the text that was read, so
	// it may have the point in it, which counts for nothing.
	digits   []byte
	exponent int64
}

// parseDecimal reads a number in JSON's syntax, and allows leading zeros.
func parseDecimal(text []byte) (d decimal, ok bool) {
	d.sign = 1
	if len(text) > 0 && text[0] == '-' {
		d.sign, text = -1, text[1:]
	}
	whole := countDigits(text)
	if whole == 0 {
		return d, false
	}
	end := whole
	if end+1 < len(text) && text[end] == '.' && isDigit(text[end+1]) {
		end += 1 + countDigits(text[end+1:])
	}
	if end < len(text) {
		if d.exponent, ok = parseExponent(text[end:]); !ok {
			return d, false
		}
	}
	first := 0
	for first < end && (text[first] == '0' || text[first] == '.') {
		first++
	}
	if first == end {
		return decimal{}, true
	}
	for text[end-1] == '0' || text[end-1] == '.' {
		end--
	}
	d.digits, d.exponent = text[first:end], d.exponent+int64(whole-first)
	if first > whole { // the point was among the leading zeros
		d.exponent++
	}
	return d, true
}

// parseExponent reads text such as e-3, and clamps it far beyond any real number.
func parseExponent(text []byte) (exponent int64, ok bool) {
	if len(text) < 2 || text[0]|0x20 != 'e' {
		return 0, false
	}
	digits := text[1:]
	if digits[0] == '+' || digits[0] == '-' {
		digits = digits[1:]
	}
	if !allDigits(digits) {
		return 0, false
	}
	for _, digit := range digits {
		exponent = min(exponent*10+int64(digit-'0'), 1<<47)
	}
	if text[1] == '-' {
		return -exponent, true
	}
	return exponent, true
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

func countDigits(text []byte) (n int) {
	for n < len(text) && isDigit(text[n]) {
		n++
	}
	return n
}

func allDigits(text []byte) bool { return len(text) > 0 && countDigits(text) == len(text) }

func (d decimal) compare(other decimal) int {
	if d.sign != other.sign {
		return cmp.Compare(d.sign, other.sign)
	}
	if d.exponent != other.exponent {
		return d.sign * cmp.Compare(d.exponent, other.exponent)
	}
	a, b := d.digits, other.digits
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] == '.':
			a = a[1:]
		case b[0] == '.':
			b = b[1:]
		case a[0] != b[0]:
			return d.sign * cmp.Compare(a[0], b[0])
		default:
			a, b = a[1:], b[1:]
		}
	}
	return d.sign * cmp.Compare(len(a), len(b))
}

// maxPlainDigits is the length up to which a whole number is spelled in full.
const maxPlainDigits = 40

// appendTo appends the one spelling that equal numbers share.
func (d decimal) appendTo(dst []byte) []byte {
	switch d.sign {
	case 0:
		return append(dst, '0')
	case -1:
		dst = append(dst, '-')
	}
	before, after, _ := bytes.Cut(d.digits, []byte("."))
	dst = append(append(dst, before...), after...)
	zeros := d.exponent - int64(len(before)+len(after))
	if zeros < 0 || d.exponent > maxPlainDigits {
		return strconv.AppendInt(append(dst, 'e'), zeros, 10)
	}
	for range zeros {
		dst = append(dst, '0')
	}
	return dst
}
