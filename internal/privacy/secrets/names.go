package secrets

import (
	"bytes"
	"slices"
)

// A suffixSet is a set of words, found by their last letter.
type suffixSet [256][]string

func newSuffixSet(words ...string) *suffixSet {
	var s suffixSet
	for _, word := range words {
		last := word[len(word)-1]
		s[last] = append(s[last], word)
	}
	return &s
}

// cut removes the word that name ends in.
func (s *suffixSet) cut(name []byte) (rest []byte, found bool) {
	if len(name) == 0 {
		return nil, false
	}
	for _, word := range s[name[len(name)-1]] {
		if rest := len(name) - len(word); rest >= 0 && name[rest] == word[0] && string(name[rest:]) == word {
			return name[:rest], true
		}
	}
	return name, false
}

// endsInWord reports whether one of the set is the last word, or words, of name. word is
// the start of name's normal form, and skipped is how many letters of that follow it.
func (s *suffixSet) endsInWord(name, word []byte, skipped int) bool {
	if len(word) == 0 {
		return false
	}
	for _, end := range s[word[len(word)-1]] {
		if hasSuffix(word, end) && startsWord(name, len(end)+skipped) {
			return true
		}
	}
	return false
}

// startsWord reports whether the last letters of name start after a separator, or at a
// change of case, as Pass does in dbPass and DBPass.
func startsWord(name []byte, letters int) bool {
	at := len(name)
	for at > 0 && letters > 0 {
		at--
		if fold[name[at]] != 0 {
			letters--
		}
	}
	return at == 0 || fold[name[at-1]] == 0 || isUpper(name[at]) && (!isUpper(name[at-1]) || at+1 < len(name) && isLower(name[at+1]))
}

func isUpper(b byte) bool { return b-'A' < 26 }
func isLower(b byte) bool { return b-'a' < 26 }

// isCapitals reports whether a name has no small letter, as an environment variable's.
func isCapitals(name []byte) bool { return !slices.ContainsFunc(name, isLower) }

// fold maps a letter to lower case, and a digit or a separator to 0.
var fold = func() (table [256]byte) {
	for b := range table {
		switch {
		case b >= 'a' && b <= 'z', b >= 0x80:
			table[b] = byte(b)
		case b >= 'A' && b <= 'Z':
			table[b] = byte(b) + 'a' - 'A'
		}
	}
	return table
}()

// maxNameLength is how much of the end of a name is looked at.
const maxNameLength = 64

// normalizeName returns the end of name without case, digits or separators, in buf.
func normalizeName(buf *[maxNameLength]byte, name []byte) []byte {
	at := len(buf)
	for i := len(name) - 1; i >= 0 && at > 0; i-- {
		if i >= 3 && name[i-3] == '\\' && name[i-2] == 'x' { // a broken byte, made visible
			i -= 3
		} else if letter := fold[name[i]]; letter != 0 {
			at--
			buf[at] = letter
		}
	}
	return buf[at:]
}

// isSecretName reports whether name ends in a secret word, followed by any number of
// qualifiers.
func (s *Screen) isSecretName(name []byte) bool {
	secret, _ := s.readName(name)
	return secret
}

// readName reports whether name is a secret's, and which role it has.
func (s *Screen) readName(name []byte) (secret bool, _ role) {
	var buf [maxNameLength]byte
	whole := normalizeName(&buf, name)
	for word, qualified := whole, true; qualified; word, qualified = qualifiers.cut(word) {
		skipped := len(whole) - len(word)
		if _, secret = s.extraWords.cut(word); secret {
			break
		}
		if _, known := secretWords.cut(word); known || shortSecretWords.endsInWord(name, word, skipped) {
			secret = !harmlessWords.endsInWord(name, word, skipped)
			break
		}
	}
	return secret && !s.exemptNames[string(whole)], roleOf(whole)
}

// readNameInText is [Screen.readName] for what [nameBefore] returns, which takes the word
// before key for a part of the name, even in <add key="…">.
func (s *Screen) readNameInText(name []byte) (secret bool, r role) {
	secret, r = s.readName(name)
	if hasSuffixFold(name, " key") {
		r = fieldLabel
	}
	return secret, r
}

// isIdentifier reports whether a member of a secret's object only says which secret it is.
func isIdentifier(name []byte) bool {
	var buf [maxNameLength]byte
	word := normalizeName(&buf, name)
	return identifierWords.endsInWord(name, word, 0) && !hasSuffix(word, "sessionid") && !hasSuffix(word, "secretid")
}

// endsIn is [isAnyOf] for the end of a name.
func endsIn(name []byte, words ...string) bool {
	var buf [maxNameLength]byte
	word := normalizeName(&buf, name)
	return slices.ContainsFunc(words, func(w string) bool { return hasSuffix(word, w) })
}

// isAnyOf compares a name with words, without case, digits or separators.
func isAnyOf(name []byte, words ...string) bool {
	var buf [maxNameLength]byte
	word := normalizeName(&buf, name)
	return slices.ContainsFunc(words, func(w string) bool { return w == string(word) })
}

func isNameByte(b byte) bool {
	return fold[b] != 0 || b >= '0' && b <= '9' || b == '_' || b == '-' || b == '.'
}

// nameBefore returns the name that ends text, past any spaces and closing
// quotes, and where it starts.
func nameBefore(text []byte) (name []byte, start int) {
	const lookBack = 2 * maxNameLength
	floor := max(len(text)-lookBack, 0)
	end := floor + len(bytes.TrimRight(text[floor:], " \t\"'`\\]"))
	for start = end; start > floor && isNameByte(text[start-1]); {
		start--
		if end-start == len("key") && start > floor && text[start-1] == ' ' && bytes.EqualFold(text[start:end], []byte("key")) {
			start-- // as in "API key"
		}
	}
	return text[start:end], start
}
