package secrets

import (
	"bytes"
	"strings"
)

// This file finds where a value in text ends.

// quoted returns the inside of the string literal that starts at the position, and where
// the literal ends. One that is never closed runs to the end of the text.
func (f *finder) quoted(at int) (inside span, end int, ok bool) {
	for _, prefix := range [...]string{"U&", "_binary", "_utf8mb4", "_utf8", "N", "n", "E", "e", "X", "x", "b", "u", "r"} {
		if hasPrefix(f.text[at:], prefix) && f.byteAt(at+len(prefix)) == '\'' {
			at += len(prefix)
			break
		}
	}
	rest := f.text[at:]
	switch {
	case len(rest) > 2 && fold[rest[0]] == 'q' && rest[1] == '\'': // Oracle's q'[…]'
		closing := rest[2]
		if i := strings.IndexByte("[({<", closing); i >= 0 {
			closing = "])}>"[i]
		}
		return f.until(at+3, string([]byte{closing, '\''}))
	case hasPrefix(rest, "&quot;"):
		return f.until(at+len("&quot;"), "&quot;")
	case hasPrefix(rest, `"""`) && fold[f.byteAt(at+3)] != 0:
		return f.until(at+3, `"""`)
	case hasPrefix(rest, "''") && len(rest) > 2 && isNameByte(rest[2]): // SQL inside an SQL string
		return f.until(at+2, "''")
	case hasPrefix(rest, `\"`), hasPrefix(rest, `\'`):
		return f.escapedLiteral(at)
	case len(rest) == 0 || rest[0] != '"' && rest[0] != '\'':
		return span{}, at, false
	}
	for end = at + 1; end < len(f.text); end++ {
		switch rest := f.text[end:]; {
		case rest[0] == '\\':
			end++
		case rest[0] != f.text[at]:
		case hasPrefix(rest, `'\''`): // a shell's two ways to put a quote inside quotes
			end += 3
		case hasPrefix(rest, `'"'"'`):
			end += 4
		case f.byteAt(end+1) == rest[0]: // SQL's way
			end++
		default:
			return span{at + 1, end}, end + 1, true
		}
	}
	return span{at + 1, len(f.text)}, len(f.text), true
}

// inQuotes reports whether an odd number of single quotes comes before the position. It goes on
// from where it stopped, so a scanner that moves forward pays once for each byte.
func (f *finder) inQuotes(at int) bool {
	between := f.text[min(at, f.counted):max(at, f.counted)]
	f.counted, f.oddQuote = at, f.oddQuote != (bytes.Count(between, []byte("'"))%2 == 1)
	return f.oddQuote
}

// closesLiteral reports whether a quote at the position ends a string that only mentions a
// secret's name, as in LIKE '%password: ' OR …. Taken for a start, it would hide all the rest.
func (f *finder) closesLiteral(at int) bool {
	if f.byteAt(at) != '\'' {
		return false
	}
	const maxPunctuation = 4
	rest := f.ahead(at+1, maxPunctuation)
	after := at + 1 + len(rest) - len(bytes.TrimLeft(rest, "),;"))
	return (after == len(f.text) || isSpace(f.text[after]) || hasPrefix(f.text[after:], "||")) && f.inQuotes(at)
}

// takeJoined notes the literals that SQL's || joins to the one that ends at the position, and
// returns where the last one ends.
func (f *finder) takeJoined(end int) int {
	for {
		operator := f.skip(end, whiteSpace)
		if !hasPrefix(f.text[operator:], "||") {
			return end
		}
		inside, after, ok := f.quoted(f.skip(operator+len("||"), whiteSpace))
		if !ok {
			return end
		}
		f.add(inside)
		end = after
	}
}

// escapedLiteral reads a literal inside another, whose quotes have one backslash. A quote
// inside it has three.
func (f *finder) escapedLiteral(at int) (inside span, end int, ok bool) {
	backslashes := 0
	for end = at + 2; end < len(f.text); end++ {
		switch {
		case f.text[end] == '\\':
			backslashes++
		case f.text[end] == f.text[at+1] && backslashes%4 == 1:
			return span{at + 2, end - 1}, end + 1, true
		default:
			backslashes = 0
		}
	}
	return span{at + 2, end}, end, true
}

// until reads from start to closing, or to the end of the text.
func (f *finder) until(start int, closing string) (inside span, end int, ok bool) {
	if n := bytes.Index(f.text[start:], []byte(closing)); n >= 0 {
		return span{start, start + n}, start + n + len(closing), true
	}
	return span{start, len(f.text)}, len(f.text), true
}

// bracketEnd returns the position after the bracket that closes the one at the position.
func (f *finder) bracketEnd(at int) int {
	for depth := 0; at < len(f.text); {
		switch f.text[at] {
		case '{', '[', '(':
			depth++
		case '}', ']', ')':
			depth--
		case '"', '\'':
			_, end, _ := f.quoted(at)
			at = end - 1
		}
		at++
		if depth == 0 {
			break
		}
	}
	return at
}

// bareEnd returns where a value without quotes ends. Punctuation may be a part of a password,
// so it ends the value only where a space, more punctuation or the next field follows.
func (f *finder) bareEnd(start int) int {
	open := 0
	for at := start; at < len(f.text); at++ {
		switch b, following := f.text[at], f.byteAt(at+1); b {
		case ' ', '\t', '\r', '\n':
			return at
		case '\\':
			if (following == '"' || following == '\'') && f.endsValue(at+2) {
				return at
			}
			if following == ' ' {
				at++
			}
		case '{', '[', '(':
			if at == start && b != '(' || following == '\'' || following == '"' { // a structure, or a call such as crypt('…')
				at = f.bracketEnd(at) - 1
			} else {
				open++
			}
		case '}', ']', ')':
			open--
			if open < 0 && f.endsValue(at+1) {
				return at
			}
		case '"', '\'':
			if f.endsValue(at + 1) {
				return at
			}
		case '&', ';', ',':
			if f.endsValue(at+1) || f.startsField(at+1) {
				return at
			}
		case '<':
			if following == '/' {
				return at
			}
		}
	}
	return len(f.text)
}

// endsValue reports whether only closing punctuation lies between the position and a space,
// the end of the text, or the next field.
func (f *finder) endsValue(at int) bool {
	const maxPunctuation = 8
	rest := f.ahead(at, maxPunctuation)
	after := at + len(rest) - len(bytes.TrimLeft(rest, `"'\)]}>/,;&.`))
	return after == len(f.text) || isSpace(f.text[after]) || after > at && (f.startsField(after) || f.text[after] == '{' || f.text[after] == '<')
}

// startsField reports whether a name and then = or : start at the position.
func (f *finder) startsField(at int) bool {
	for i, b := range f.ahead(at, maxNameLength) {
		if !isNameByte(b) && strings.IndexByte(`%[]"'\`, b) < 0 {
			return i > 0 && (b == '=' || b == ':')
		}
	}
	return false
}

// value returns the value that starts at the position, with or without quotes, and where it ends.
func (f *finder) value(at int) (value span, end int) {
	if inside, end, ok := f.quoted(at); ok {
		return inside, end
	}
	end = f.bareEnd(at)
	return span{at, end}, end
}

// connectionValueEnd returns where a value ends in a connection string of ADO, ODBC or JDBC:
// at a semicolon, and not at a space. ok is false if the text does not look like one.
// nameStart is where the value's name starts.
func (f *finder) connectionValueEnd(name []byte, nameStart, start int) (end int, ok bool) {
	// A shell's commands also have semicolons, but with a space after them, and variables in capitals.
	continues := f.byteAt(nameStart-1) == ';' || f.byteAt(nameStart-2) == ';' && !isCapitals(name)
	if continues && f.byteAt(start) == '{' { // ODBC's quoting, in which }} is a brace
		for end = f.next(start, "}"); f.byteAt(end+1) == '}'; {
			end = f.next(end+2, "}")
		}
		return f.bareEnd(min(end+1, len(f.text))), true
	}
	const maxLength = 256
	window := f.ahead(start, maxLength)
	length := bytes.IndexAny(window, ";\r\n\"")
	if length < 0 {
		length = len(window)
	}
	value := window[:length]
	enclosed := f.byteAt(nameStart-1) == ';' && f.byteAt(start+length) == ';' && f.startsField(start+length+1)
	_, afterSpace, _ := bytes.Cut(value, []byte(" "))
	if length == maxLength || !enclosed && bytes.IndexByte(afterSpace, '=') >= 0 { // spaces part the fields
		return 0, false
	}
	if !continues && f.byteAt(start+length) == ';' {
		key, _, assigned := bytes.Cut(f.ahead(start+length+1, maxNameLength), []byte("="))
		continues = assigned && len(key) > 0 && (key[0] != ' ' || !isCapitals(name)) && isName(bytes.ReplaceAll(key, []byte(" "), nil))
	}
	end = start + len(bytes.TrimRight(value, " "))
	if end > start && f.text[end-1] == '\'' && f.byteAt(start+length) != ';' { // it closes the whole string
		end--
	}
	if continues && f.byteAt(end) == '"' {
		end = f.bareEnd(end)
	}
	return end, continues
}

// blockEnd returns where the lines of a YAML block end. start is that of its first line.
func (f *finder) blockEnd(start int) (end int) {
	indent := f.skip(start, " ") - start
	for end = start; indent > 0 && start < len(f.text) && f.skip(start, " ")-start >= indent; start = end + 1 {
		end = f.next(start, "\n")
	}
	return end
}
