package filter

import (
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

const spaces = " \t\r\n"

type tokenKind byte

const (
	termToken tokenKind = iota
	openToken
	closeToken
	andToken
	orToken
	notToken
)

// A token is a term, an operator or a parenthesis, with its quotes.
type token struct {
	kind   tokenKind
	text   string
	offset int
}

func (t token) isOperator() bool { return t.kind >= andToken }

// splitWords cuts text at white space outside quotes, and calls each piece a term.
func splitWords(text string) ([]token, error) {
	pieces, err := field.Split(text, spaces)
	if err != nil {
		last := pieces[len(pieces)-1]
		return nil, &Error{Term: last, Offset: len(text) - len(last), Err: err}
	}
	var words []token
	offset := 0
	for _, piece := range pieces {
		if piece != "" {
			words = append(words, token{termToken, piece, offset})
		}
		offset += len(piece) + 1
	}
	return words, nil
}

// tokenize finds the operators and the parentheses in words. A ( opens a group at the start of
// a term, and a ) closes one unless it has its ( in the same term, as in resource=f(x).
func tokenize(words []token, anyCase bool) (tokens []token) {
	depth := 0
	for _, word := range words {
		for rest := word.text; rest != ""; {
			kind, length := leadingOperator(rest, anyCase)
			switch {
			case length > 0:
			case depth > MaxDepth || len(tokens) > maxTokens: // the parser will fail, and a long word must not take quadratic time
				length = len(rest)
			case rest[0] == '(' && opensGroup(rest, anyCase):
				kind, length, depth = openToken, 1, depth+1
			case rest[0] == ')' && depth == 0 && endsGroup(rest, anyCase): // one token serves for the error
				kind, length = closeToken, len(rest)-len(strings.TrimLeft(rest, ")"))
			case rest[0] == ')' && endsGroup(rest, anyCase):
				kind, length, depth = closeToken, 1, depth-1
			default:
				length = termLength(rest, depth > 0, anyCase)
			}
			tokens = append(tokens, token{kind, rest[:length], word.offset + len(word.text) - len(rest)})
			rest = rest[length:]
		}
	}
	return tokens
}

// leadingOperator returns the operator that text is, or that it has before a parenthesis.
func leadingOperator(text string, anyCase bool) (kind tokenKind, length int) {
	name, _, _ := strings.Cut(text[:min(len(text), len("AND("))], "(")
	length = len(name)
	if anyCase {
		name = strings.ToUpper(name)
	}
	switch name {
	case "AND":
		return andToken, length
	case "OR":
		return orToken, length
	case "NOT":
		return notToken, length
	}
	return termToken, 0
}

// opensGroup reports whether the ( that text starts with is more than text, as it is not in (c)2026.
func opensGroup(text string, anyCase bool) bool {
	end := unmatchedClose(text[1:])
	return end < 0 || endsGroup(text[1+end:], anyCase)
}

// endsGroup reports whether the parentheses that text starts with end the word, or an operator follows.
func endsGroup(text string, anyCase bool) bool {
	rest := strings.TrimLeft(text, ")")
	_, length := leadingOperator(rest, anyCase)
	return rest == "" || length > 0
}

// termLength returns where the term that starts text ends: at a ) that closes a group.
func termLength(text string, inGroup, anyCase bool) int {
	for from := 0; ; {
		end := unmatchedClose(text[from:])
		if end < 0 {
			return len(text)
		}
		end += from
		from = len(text) - len(strings.TrimLeft(text[end:], ")"))
		if end > 0 && (from == len(text) || inGroup && endsGroup(text[end:], anyCase)) {
			return end
		}
	}
}

// unmatchedClose returns the position of the first ) outside quotes that has no ( in text, or -1.
func unmatchedClose(text string) int {
	for at, depth := 0, 0; ; at++ {
		next, _ := field.IndexAny(text[at:], "()") // the quotes are known to be balanced
		if next < 0 {
			return -1
		}
		at += next
		switch {
		case text[at] == '(':
			depth++
		case depth == 0:
			return at
		default:
			depth--
		}
	}
}

// meantOperator returns the operator that a word may have been meant as, or "".
func meantOperator(word string) string {
	switch word = strings.ToUpper(word); word {
	case "AND", "OR", "NOT":
		return word
	case "&&":
		return "AND"
	case "||", "|":
		return "OR"
	}
	return ""
}
