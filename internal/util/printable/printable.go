// Package printable makes text from outside safe to show to a person.
package printable

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text escapes what a terminal would act on or hide: control, format and
// bidirectional characters, line separators, and broken UTF-8.
func Text(s string) string {
	if !strings.ContainsFunc(s, needsEscape) {
		return s
	}
	var escaped strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if needsEscape(r) {
			quoted := strconv.QuoteToASCII(s[:size])
			escaped.WriteString(quoted[1 : len(quoted)-1])
		} else {
			escaped.WriteString(s[:size])
		}
		s = s[size:]
	}
	return escaped.String()
}

func needsEscape(r rune) bool { return r == utf8.RuneError || !unicode.IsGraphic(r) }
