package sensitive

import (
	"bytes"
	"net/url"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A very short value would match by chance, so it must be all of a text. A long one does
// not match by chance, so it counts even inside a word. The others must be whole words.
const minLength, uniqueLength = 3, 12

// FoundIn is [Finder.FoundIn], for one text.
func (vs Values) FoundIn(v jsonx.Value) bool { return (&Finder{few: vs}).FoundIn(v) }

// A Finder looks for copies of values. Its time for a text does not grow with their number.
type Finder struct {
	few  Values
	many *automaton
}

// Finder prepares the values for a search in many texts.
func (vs Values) Finder() *Finder {
	const maxFew = 8 // up to here, one search for each is faster
	if len(vs) <= maxFew {
		return &Finder{few: vs}
	}
	return &Finder{many: newAutomaton(vs)}
}

// FoundIn reports whether a string or number is one of the values, or holds one as a whole word.
func (f *Finder) FoundIn(v jsonx.Value) bool {
	const maxEmbedded = 8 // of JSON within strings within JSON
	return (len(f.few) > 0 || f.many != nil) && f.foundIn(v, maxEmbedded)
}

// FoundWithin is [Finder.FoundIn] for the names and values in v, at any depth.
func (f *Finder) FoundWithin(v jsonx.Value) bool {
	for scalar := range v.Scalars() {
		if f.FoundIn(scalar) {
			return true
		}
	}
	return false
}

func (f *Finder) foundIn(v jsonx.Value, levels int) bool {
	if kind := v.Kind(); kind != jsonx.String && kind != jsonx.Number {
		return false
	}
	text := v.Bytes()
	if f.contains(bytes.ToLower(bytes.TrimSpace(text))) {
		return true
	}
	if bytes.IndexByte(text, '%') >= 0 { // as in a URL
		if plain, err := url.QueryUnescape(string(text)); err == nil && f.contains(bytes.ToLower([]byte(plain))) {
			return true
		}
	}
	// A string that holds JSON may spell a value with escapes.
	if levels > 0 && v.Kind() == jsonx.String && bytes.IndexByte(text, '\\') >= 0 {
		for scalar := range jsonx.Value(text).Scalars() {
			if scalar.Kind() == jsonx.String && len(scalar) < len(text) && f.foundIn(scalar, levels-1) {
				return true
			}
		}
	}
	return false
}

func (f *Finder) contains(text []byte) bool {
	if f.many != nil {
		return f.many.contains(text)
	}
	return slices.ContainsFunc(f.few, func(value []byte) bool { return containsWord(text, value) })
}

func containsWord(text, value []byte) bool {
	if len(value) < minLength {
		return bytes.Equal(text, value)
	}
	for from := 0; ; {
		at := bytes.Index(text[from:], value)
		if at < 0 {
			return false
		}
		if isCopy(text, from+at, from+at+len(value)) {
			return true
		}
		from += at + 1
	}
}

// isCopy reports whether a value that was found at text[start:end] counts.
func isCopy(text []byte, start, end int) bool {
	if end-start < minLength {
		return end-start == len(text)
	}
	before, _ := utf8.DecodeLastRune(text[:start])
	after, _ := utf8.DecodeRune(text[end:])
	return end-start >= uniqueLength || !isWordRune(before) && !isWordRune(after)
}

// isWordRune is false for scripts that put no spaces between words.
func isWordRune(r rune) bool { return r < 0x2E80 && (unicode.IsLetter(r) || unicode.IsDigit(r)) }
