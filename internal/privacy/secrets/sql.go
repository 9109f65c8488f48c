package secrets

import "bytes"

// findInSQL finds the secrets that SQL gives with no equals sign after their name. The
// others, such as SQL Server's PASSWORD = N'…', are assignments.
func (f *finder) findInSQL() {
	definesUser := false
	for at := 0; at < len(f.text); {
		end := f.nameEnd(at)
		word := f.text[at:end]
		switch following := f.byteAt(end); {
		case len(word) == 0:
			end++
		case following == '(' && isKeyword(word, "password", "old_password"):
			end = f.takeLiteral(end + 1)
		case following == '\'' && definesUser && isKeyword(word, "password") && isSpace(f.byteAt(at-1)) && !f.inQuotes(end):
			end = f.takeLiteral(end)
		case !isSpace(following):
		case isKeyword(word, "create", "alter", "grant"):
			definesUser = true
		case isKeyword(word, "identified"):
			end = f.takeIdentified(end, definesUser)
		case isKeyword(word, "insert", "into"):
			end = f.takeInserted(end)
		case isKeyword(word, "set"):
			end = f.takeSetPassword(end)
		case f.isSQLSecretWord(word):
			end = f.takeLiteral(end)
		}
		at = end
	}
}

// isSQLSecretWord reports whether a literal after the word is a secret. Messages quote the
// names of secrets and tokens in the same way, so those count only in capitals.
func (s *Screen) isSQLSecretWord(word []byte) bool {
	return (hasSuffixFold(word, "password") || isUpper(word[len(word)-1]) && isCapitals(word) && !hasSuffix(word, "AUTHORIZATION")) && s.isSecretName(word)
}

func isKeyword(word []byte, keywords ...string) bool {
	for _, keyword := range keywords {
		if len(word) == len(keyword) && hasSuffixFold(word, keyword) {
			return true
		}
	}
	return false
}

// keyword returns the position after the next word if it is one of keywords, or else at.
func (f *finder) keyword(at int, keywords ...string) (end int, found bool) {
	start := f.skip(at, whiteSpace)
	if end = f.nameEnd(start); isKeyword(f.text[start:end], keywords...) {
		return end, true
	}
	return at, false
}

// literal is [finder.quoted] that also reads PostgreSQL's $tag$…$tag$.
func (f *finder) literal(at int) (inside span, end int, ok bool) {
	if f.byteAt(at) == '$' && !isDigit(f.byteAt(at+1)) {
		if tagEnd := f.nameEnd(at + 1); f.byteAt(tagEnd) == '$' {
			return f.until(tagEnd+1, string(f.text[at:tagEnd+1]))
		}
	}
	return f.quoted(at)
}

// takeLiteral notes the literal that comes next, if one does, and returns where it ends.
func (f *finder) takeLiteral(at int) int {
	start := f.skip(at, whiteSpace)
	if hasPrefix(f.text[start:], "/*") {
		if n := bytes.Index(f.ahead(start, labelReach), []byte("*/")); n >= 0 {
			start = f.skip(start+n+len("*/"), whiteSpace)
		}
	}
	if f.closesLiteral(start) {
		return at
	}
	inside, end, ok := f.literal(start)
	if !ok {
		return at
	}
	f.add(inside)
	return f.takeJoined(end)
}

// takeIdentified reads what follows IDENTIFIED in MySQL, MariaDB and Oracle. Oracle's
// passwords need no quotes, but "identified by" is also English, so bare says whether to
// take a mere word.
func (f *finder) takeIdentified(at int, bare bool) int {
	if end, found := f.keyword(at, "with", "via"); found {
		_, at = f.value(f.skip(end, whiteSpace)) // the plugin
	}
	at, found := f.keyword(at, "by", "as", "using")
	for ; found; at, found = f.keyword(at, "replace") {
		if _, random := f.keyword(at, "random"); random {
			break
		}
		if end, prefixed := f.keyword(at, "password", "values"); prefixed {
			if after := f.takeLiteral(f.skip(end, " (")); after > f.skip(end, " (") {
				at = after
				continue
			}
		}
		end := f.takeLiteral(at)
		if start := f.skip(at, whiteSpace); end == at && bare {
			end = f.bareEnd(start)
			if !isPlaceholder(f.text[start:end]) {
				f.add(span{start, end})
			}
		}
		at = end
	}
	return at
}

// takeSetPassword reads MySQL's SET PASSWORD [FOR user] = '…' [REPLACE '…'].
func (f *finder) takeSetPassword(at int) int {
	end, found := f.keyword(at, "password")
	if !found {
		return at
	}
	if user, found := f.keyword(end, "for"); found {
		end = f.next(f.skip(user, whiteSpace), whiteSpace+"=")
	}
	if end = f.skip(end, whiteSpace); f.byteAt(end) != '=' {
		return at
	}
	end = f.takeLiteral(end + 1)
	if old, found := f.keyword(end, "replace"); found {
		return f.takeLiteral(old)
	}
	return end
}

// takeInserted reads what follows INSERT or INSERT INTO: the table, its columns, and rows of values.
func (f *finder) takeInserted(at int) int {
	table := f.skip(at, whiteSpace)
	open := f.skip(f.next(table, whiteSpace+"("), whiteSpace)
	if f.byteAt(open) != '(' {
		return at
	}
	closing := f.next(open+1, "()")
	end, found := f.keyword(min(closing+1, len(f.text)), "values", "value")
	if !found {
		return at
	}
	var secret []bool
	for column := range bytes.SplitSeq(f.text[open+1:closing], []byte(",")) {
		secret = append(secret, f.isSecretName(column))
	}
	for row := f.skip(end, whiteSpace); f.byteAt(row) == '('; row = f.skip(end, whiteSpace+",") {
		end = row
		for column := 0; end < len(f.text) && f.text[end] != ')'; column++ {
			start := f.skip(end+1, whiteSpace)
			end = f.expressionEnd(start)
			if column < len(secret) && secret[column] {
				f.addExpression(span{start, end})
			}
		}
		end = min(end+1, len(f.text))
	}
	return end
}

// expressionEnd returns the position of the comma or the bracket that ends a value in a row.
func (f *finder) expressionEnd(at int) int {
	for depth := 0; at < len(f.text); at++ {
		if _, end, ok := f.literal(at); ok {
			at = end - 1
			continue
		}
		switch b := f.text[at]; {
		case depth == 0 && (b == ',' || b == ')'):
			return at
		case b == '(':
			depth++
		case b == ')':
			depth--
		}
	}
	return at
}

func (f *finder) addExpression(value span) {
	text := bytes.TrimRight(f.text[value.start:value.end], whiteSpace)
	value.end = value.start + len(text)
	if inside, end, ok := f.literal(value.start); ok && end == value.end {
		f.add(inside)
	} else if bound := len(text) > 1 && (text[0] == ':' || text[0] == '@') && isName(text[1:]); !bound && !isPlaceholder(text) {
		f.add(value)
	}
}
