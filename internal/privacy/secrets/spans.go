package secrets

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/authz"
)

type span struct{ start, end int }

// A finder collects the places of the secrets in one text. They may overlap.
type finder struct {
	*Screen
	text    []byte
	decoded int // how often the text was decoded
	found   []span

	counted  int  // how far [finder.inQuotes] has read
	oddQuote bool // whether it has seen an odd number of single quotes
}

// redactSpans replaces each secret in text with [Marker] and keeps the rest, so that
// adding a secret to a name cannot hide the name. It returns text itself if there is none.
func (s *Screen) redactSpans(text []byte) []byte {
	f := finder{Screen: s, text: text}
	f.findAll()
	if len(f.found) == 0 {
		return text
	}
	var screened []byte
	done := 0
	for _, secret := range f.merged() {
		screened = append(append(screened, text[done:secret.start]...), Marker...)
		done = secret.end
	}
	return append(screened, text[done:]...)
}

func (f *finder) findAll() {
	if isName(f.text) && !contains(f.text, "eyJ") && !contains(f.text, authz.TokenPrefix) { // one word, as most texts are
		return
	}
	f.findShapes()
	f.findAssignments()
	f.findPairs()
	f.findInElements()
	f.findInEscapedXML()
	f.findInCommands()
	f.findInSQL()
	f.findURLPasswords()
	f.findInQueries()
}

// add notes a secret, unless it is harmless.
func (f *finder) add(secret span) {
	if !isHarmless(f.text[secret.start:secret.end]) {
		f.found = append(f.found, secret)
	}
}

// merged returns the places in order, with those that touch joined.
func (f *finder) merged() []span {
	slices.SortFunc(f.found, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	merged := f.found[:0]
	for _, secret := range f.found {
		if last := len(merged) - 1; last >= 0 && secret.start <= merged[last].end {
			merged[last].end = max(merged[last].end, secret.end)
		} else {
			merged = append(merged, secret)
		}
	}
	return merged
}

// isHarmless reports whether a value tells no secret, whatever its name.
func isHarmless(value []byte) bool {
	switch string(value) {
	case "", Marker, "true", "false", "True", "False", "TRUE", "FALSE":
		return true
	}
	return IsDigest(value)
}

// isWorkingDirectory tells the shell's PWD from a password.
func isWorkingDirectory(name, value []byte) bool {
	return (string(name) == "PWD" || string(name) == "OLDPWD") && hasPrefix(value, "/")
}

// isPassCount tells a count, as in "tests pass: 12", from a password. A PIN has more digits.
func isPassCount(name, value []byte) bool {
	return len(value) <= len("999") && bytes.EqualFold(name, []byte("pass")) && len(bytes.Trim(value, "0123456789")) == 0
}

func isName(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return !isNameByte(b) })
}

func isSpace(b byte) bool { return b == ' ' || b == '\t' || b == '\r' || b == '\n' }

// byteAt returns 0 outside the text.
func (f *finder) byteAt(at int) byte {
	if at < 0 || at >= len(f.text) {
		return 0
	}
	return f.text[at]
}

// skip returns the first position from at on whose byte is not in chars.
func (f *finder) skip(at int, chars string) int {
	return len(f.text) - len(bytes.TrimLeft(f.text[at:], chars))
}

// next returns the first position from at on whose byte is in chars, or the end of the text.
func (f *finder) next(at int, chars string) int {
	for at < len(f.text) && strings.IndexByte(chars, f.text[at]) < 0 {
		at++
	}
	return at
}

// nameEnd returns where the name that starts at the position ends.
func (f *finder) nameEnd(at int) int {
	for at < len(f.text) && isNameByte(f.text[at]) {
		at++
	}
	return at
}

// ahead returns at most limit bytes of the text from at on.
func (f *finder) ahead(at, limit int) []byte { return f.text[at:min(at+limit, len(f.text))] }

const whiteSpace = " \t\r\n"
