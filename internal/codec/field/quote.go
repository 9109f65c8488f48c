package field

import (
	"errors"
	"strings"
	"unicode"
)

// ErrOpenQuote reports a double quote that is never closed.
var ErrOpenQuote = errors.New(`a double quote is not closed; inside quotes, write \" for a quote`)

// IndexAny returns the position of the first of chars outside double quotes, or -1.
func IndexAny(text, chars string) (int, error) {
	quoted := false
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case quoted && c == '\\':
			at++
		case c == '"':
			quoted = !quoted
		case !quoted && strings.IndexByte(chars, c) >= 0:
			return at, nil
		}
	}
	if quoted {
		return -1, ErrOpenQuote
	}
	return -1, nil
}

// Split cuts text at each of separators outside double quotes. The pieces keep their quotes.
func Split(text, separators string) ([]string, error) {
	var pieces []string
	for {
		at, err := IndexAny(text, separators)
		if at < 0 {
			return append(pieces, text), err
		}
		pieces, text = append(pieces, text[:at]), text[at+1:]
	}
}

// Unquote removes double quotes. Between them, \" is a quote and \\ a backslash.
func Unquote(text string) string {
	var plain strings.Builder
	quoted := false
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\' && at+1 < len(text) && (text[at+1] == '"' || text[at+1] == '\\'):
			at++
			plain.WriteByte(text[at])
		default:
			plain.WriteByte(c)
		}
	}
	return plain.String()
}

// Quote puts text in double quotes if it is empty, or contains a character that is in also or
// that has a meaning in a search term.
func Quote(text, also string) string {
	if text != "" && !strings.ContainsAny(text, `"\=!<>,*`+also) && !strings.ContainsFunc(text, unicode.IsSpace) {
		return text
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}
