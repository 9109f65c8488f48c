package secrets

import (
	"bytes"
	"slices"
)

// secretWords end the names of secrets, once case and separators are gone:
// db_password, X-Api-Key, sessionToken.
var secretWords = []string{
	"password", "passwords", "passwd", "pwd", "passphrase", "passphrases", "passcode",
	"secret", "secrets", "secretkey", "secretaccesskey",
	"token", "accesstokens", "refreshtokens", "sessiontokens", "apitokens", "jwt", "bearer",
	"apikey", "apikeys", "privatekey", "privatekeys", "privkey",
	"authorization", "cookie", "cookies",
}

// qualifiers may follow a secret word and still mean the secret itself, as in
// password_confirmation. What only identifies one, as in token_type, is not here.
var qualifiers = []string{
	"value", "values", "string", "binary", "bytes", "data", "text", "plain", "raw", "pem", "base", "b", "hex", "hash",
	"header", "new", "old", "again", "confirm", "confirmation",
}

// A suffixSet is a set of words, found by their last letter.
type suffixSet [256][]string

func newSuffixSet(words []string) *suffixSet {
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
	var buf [maxNameLength]byte
	word := normalizeName(&buf, name)
	for qualified := true; qualified; word, qualified = s.qualifiers.cut(word) {
		if _, secret := s.words.cut(word); secret {
			return true
		}
	}
	return false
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
	end := floor + len(bytes.TrimRight(text[floor:], " \t\"'\\]"))
	for start = end; start > floor && isNameByte(text[start-1]); {
		start--
		if end-start == len("key") && start > floor && text[start-1] == ' ' && bytes.EqualFold(text[start:end], []byte("key")) {
			start-- // as in "API key"
		}
	}
	return text[start:end], start
}
