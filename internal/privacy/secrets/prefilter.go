package secrets

import (
	"bytes"
	"encoding/binary"

	"github.com/auditseal/auditseal/internal/authz"
)

// triggers marks the bytes at which the fast pass stops to look. Every kind of secret but
// those that it tests for first contains at least one of them.
var triggers = func() (table [256]byte) {
	for _, b := range []byte(`\:= JVL%+<([&`) {
		table[b] = 1
	}
	return table
}()

// maxURLLength bounds the look ahead, so that the pass stays linear.
const maxURLLength = 2048

// mayContainSecret is the fast pass that every event goes through. It must be true for
// every encoded event that the full walk would change, and should be for few others.
func (s *Screen) mayContainSecret(body []byte) bool {
	if contains(body, authz.TokenPrefix) || contains(body, `"-`) {
		return true
	}
	inDetail, inQuery := false, false
	for at := nextTrigger(body, 0); at < len(body); at = nextTrigger(body, at+1) {
		b, before, after := body[at], body[:at], body[at+1:]
		switch {
		case b == ':' && at > 2 && isDigit(body[at-1]) && isDigit(body[at-2]) && (body[at-3] == 'T' || body[at-3] == ':') && len(after) > 0 && isDigit(after[0]): // a time
		case b == '+' && inQuery: // it may stand for a space
			return true
		case b != ':' || !hasSuffix(before, `"`) || hasPrefix(after, "/"):
			inQuery = inQuery || b == '='
			if s.mayBeSecretText(b, before, after) {
				return true
			}
		case inDetail:
			if s.mayBeSecretMember(before, after) {
				return true
			}
		default:
			inDetail = hasSuffix(before, `"detail"`)
		}
	}
	return false
}

// nextTrigger returns the position of the first trigger byte from at on, or len(body).
func nextTrigger(body []byte, at int) int {
	for ; len(body)-at >= 4; at += 4 {
		if b := body[at : at+4]; triggers[b[0]]|triggers[b[1]]|triggers[b[2]]|triggers[b[3]] != 0 {
			break
		}
	}
	for at < len(body) && triggers[body[at]] == 0 {
		at++
	}
	return at
}

// mayBeSecretMember looks at the colon after a name. With no backslash before it,
// every quote is a real one.
func (s *Screen) mayBeSecretMember(before, after []byte) bool {
	before = before[:len(before)-1]
	name := before[bytes.LastIndexByte(before, '"')+1:]
	secret, role := s.readName(name)
	if secret || (role == columnNames || role.isLabel()) && hasPrefix(after, "[") || isCredentials(name) && hasPrefix(after, `"`) {
		return true
	}
	if !hasPrefix(after, `"`) || !role.isLabel() && string(name) != "kind" && string(name) != "resource" {
		return false
	}
	value, _, _ := bytes.Cut(after[1:], []byte(`"`))
	return s.isSecretName(value) || isAnyOf(value, "secretlist")
}

// mayBeSecretText looks at the text around the trigger byte b.
func (s *Screen) mayBeSecretText(b byte, before, after []byte) bool {
	switch b {
	case 'J':
		return hasSuffix(before, "ey")
	case 'V':
		return hasSuffix(before, "PRI")
	case 'L':
		return hasPrefix(after, "S0t")
	case ':':
		if hasSuffix(before, ":thin") {
			return true
		}
		if hasPrefix(after, "//") {
			url, _, _ := bytes.Cut(after[:min(len(after), maxURLLength)], []byte(`"`))
			if len(url) == maxURLLength || bytes.IndexByte(url, '@') >= 0 {
				return true
			}
		}
	case '[': // a pair of a name and a value
		if !hasPrefix(after, `"`) {
			return hasPrefix(after, "'")
		}
		first, _, _ := bytes.Cut(after[1:], []byte(`"`))
		return s.isSecretName(first)
	case '&':
		return hasPrefix(after, "lt;") || hasPrefix(after, "amp;lt;") || hasPrefix(after, "amp;amp;lt;")
	case '%':
		return isEscape(after)
	case '+':
		return hasSuffixFold(before, "bearer")
	case '(':
		return hasPrefix(after, "'") || hasSuffix(before, "@tcp") || hasSuffixFold(before, "password")
	case ' ':
		return s.mayPrecedeSecret(before, after)
	case '\\', '<':
		return true
	}
	name, _ := nameBefore(before)
	secret, role := s.readNameInText(name)
	return secret || role.isLabel() || b == '=' && (isSignature(name) || hasPrefix(after, "-"))
}

// mayPrecedeSecret looks at the words around a space.
func (s *Screen) mayPrecedeSecret(before, after []byte) bool {
	if len(after) > 0 && (after[0] == '-' || isQuoting(after[0])) || hasSuffixFold(after[:min(len(after), len("password"))], "password") && hasPrefix(after[len("password"):], "'") {
		return true
	}
	if len(before) > 0 && !isNameByte(before[len(before)-1]) {
		before = trimQuoting(before[max(len(before)-2*maxNameLength, 0):])
	}
	start := len(before)
	for start > 0 && isNameByte(before[start-1]) {
		start--
	}
	word := before[start:]
	return hasPrefix(word, "-") || hasSuffixFold(word, "bearer") || hasSuffixFold(word, "basic") ||
		hasSuffixFold(word, "identified") || hasSuffixFold(word, "insert") || hasSuffixFold(word, "into") || hasSuffix(word, "sqlplus") ||
		len(word) > 1 && s.isSQLSecretWord(word)
}

// contains is bytes.Contains for a word whose first byte is too common to search
// by. It rules out the word's last two bytes at eight places in each step.
func contains(text []byte, word string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	first, second := ones*uint64(word[len(word)-2]), ones*uint64(word[len(word)-1])
	rest := text
	for ; len(rest) > 8; rest = rest[8:] {
		differs := (binary.LittleEndian.Uint64(rest) ^ first) | (binary.LittleEndian.Uint64(rest[1:]) ^ second)
		if (differs-ones)&^differs&highs != 0 { // a byte of it is zero
			break
		}
	}
	return bytes.Contains(text[max(len(text)-len(rest)-len(word), 0):], []byte(word))
}

func isDigit(b byte) bool { return b-'0' <= 9 }

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

func hasSuffix(b []byte, suffix string) bool {
	return len(b) >= len(suffix) && string(b[len(b)-len(suffix):]) == suffix
}

// hasSuffixFold ignores the case of b. suffix is in small letters.
func hasSuffixFold(b []byte, suffix string) bool {
	return len(b) >= len(suffix) && fold[b[len(b)-1]] == suffix[len(suffix)-1] && bytes.EqualFold(b[len(b)-len(suffix):], []byte(suffix))
}
