package filter

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
)

// A decimal is a JSON number, kept exactly: sign × 0.digits × 10^exponent.
// A float would take 9007199254740993 for its neighbour, and math/big would
// try to expand 1e999999999.
type decimal struct {
	sign     int
	digits   []byte // without leading or trailing zeros
	exponent int64
}

// parseDecimal reads a number in JSON's syntax, and allows leading zeros.
func parseDecimal(text []byte) (d decimal, ok bool) {
	d.sign = 1
	if rest, negative := bytes.CutPrefix(text, []byte("-")); negative {
		d.sign, text = -1, rest
	}
	if at := bytes.IndexAny(text, "eE"); at >= 0 {
		exponent := bytes.TrimLeft(text[at+1:], "+-")
		if !allDigits(exponent) || len(text[at+1:]) > len(exponent)+1 {
			return d, false
		}
		d.exponent, _ = strconv.ParseInt(string(text[at+1:]), 10, 48) // clamped if out of range
		text = text[:at]
	}
	whole, fraction, hasPoint := bytes.Cut(text, []byte("."))
	if !allDigits(whole) || hasPoint && !allDigits(fraction) {
		return d, false
	}
	all := slices.Clip(whole) // so that the line it points into is not written to
	all = append(all, fraction...)
	significant := bytes.TrimLeft(all, "0")
	d.exponent += int64(len(whole) - (len(all) - len(significant)))
	if d.digits = bytes.TrimRight(significant, "0"); len(d.digits) == 0 {
		return decimal{}, true
	}
	return d, true
}

func allDigits(text []byte) bool {
	for _, b := range text {
		if b < '0' || b > '9' {
			return false
		}
	}
	return len(text) > 0
}

func (d decimal) compare(other decimal) int {
	if d.sign != other.sign {
		return cmp.Compare(d.sign, other.sign)
	}
	return d.sign * cmp.Or(cmp.Compare(d.exponent, other.exponent), bytes.Compare(d.digits, other.digits))
}
