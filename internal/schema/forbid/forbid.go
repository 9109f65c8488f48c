// Package forbid finds the fields that a catalog forbids.
//
// It is apart from package schema because package catalog needs it too. Under detail,
// names are compared folded: without letter case, _, - or spaces.
package forbid

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
)

const separators = "_ -"

// A Set is a list of forbidden paths.
type Set struct {
	// Fixed are the paths outside detail, which have one spelling and one place.
	Fixed []field.Path
	// Loose are the folded names of each path under detail, which may start at any depth.
	Loose [][]string

	lastNames map[string]bool
}

// New returns the set of paths, in an order that does not depend on theirs.
func New(paths []field.Path) *Set {
	s := &Set{lastNames: make(map[string]bool)}
	for _, path := range paths {
		if names := foldDetail(path); len(names) > 0 {
			s.Loose, s.lastNames[names[len(names)-1]] = append(s.Loose, names), true
		} else {
			s.Fixed = append(s.Fixed, path)
		}
	}
	slices.SortFunc(s.Fixed, slices.Compare)
	slices.SortFunc(s.Loose, slices.Compare)
	s.Fixed, s.Loose = slices.CompactFunc(s.Fixed, slices.Equal), slices.CompactFunc(s.Loose, slices.Equal)
	return s
}

// Covers reports whether path is, or lies inside, a forbidden field.
func (s *Set) Covers(path field.Path) bool {
	for names := foldDetail(path); len(names) > 0; names = names[:len(names)-1] {
		if s.matchesSuffix(names) {
			return true
		}
	}
	return slices.ContainsFunc(s.Fixed, func(fixed field.Path) bool {
		return len(fixed) <= len(path) && slices.Equal(fixed, path[:len(fixed)])
	})
}

// matchesSuffix reports whether a folded path ends in one of the Loose paths.
func (s *Set) matchesSuffix(names []string) bool {
	return slices.ContainsFunc(s.Loose, func(loose []string) bool {
		return len(loose) <= len(names) && slices.Equal(loose, names[len(names)-len(loose):])
	})
}

// Find returns where an event holds forbidden fields, up to limit of them in detail.
func (s *Set) Find(event jsonx.Value, limit int) []field.Path {
	var found []field.Path
	for _, path := range s.Fixed {
		if v := event.Get(path...); v != nil && (path[0] != "principal" || string(v.Bytes()) != line.Anonymous) {
			found = append(found, path)
		}
	}
	if len(s.Loose) > 0 && s.mayContain(event) {
		found = s.walk(found, limit, event.Get("detail"), field.Path{"detail"}, nil)
	}
	return found
}

// mayContain reports whether any member has the last name of a forbidden path. It rules
// out most events in one pass, without building any path.
func (s *Set) mayContain(v jsonx.Value) bool {
	var buffer [128]byte
	for at := 0; at < len(v); at++ {
		if v[at] != '"' {
			continue
		}
		end := jsonx.StringEnd(v, at)
		if end < len(v) && v[end] == ':' && s.lastNames[string(appendFolded(buffer[:0], v[at:end].Bytes()))] {
			return true
		}
		at = end - 1
	}
	return false
}

// walk appends the forbidden fields in v to found. names is path in folded form, without
// positions in arrays.
func (s *Set) walk(found []field.Path, limit int, v jsonx.Value, path field.Path, names []string) []field.Path {
	for n, element := range v.Elements() {
		found = s.walk(found, limit, element, append(path, strconv.Itoa(n)), names)
	}
	for name, value := range v.Members() {
		path, names := append(path, name.Text()), append(names, string(appendFolded(nil, name.Bytes())))
		switch {
		case len(found) >= limit:
			return found
		case value.Kind() == jsonx.Null:
		case s.matchesSuffix(names):
			found = append(found, slices.Clone(path))
		default:
			found = s.walk(found, limit, value, path, names)
		}
	}
	return found
}

func foldDetail(path field.Path) (names []string) {
	if path[0] != "detail" {
		return nil
	}
	for _, name := range path[1:] {
		names = append(names, string(appendFolded(nil, []byte(name))))
	}
	return names
}

// appendFolded drops separators, and writes the lowest of each letter's cases.
func appendFolded(dst, name []byte) []byte {
	for _, r := range string(name) {
		switch {
		case 'a' <= r && r <= 'z':
			dst = append(dst, byte(r-'a'+'A'))
		case r >= utf8.RuneSelf:
			dst = utf8.AppendRune(dst, slices.Min(cases(r)))
		case !strings.ContainsRune(separators, r):
			dst = append(dst, byte(r))
		}
	}
	return dst
}

// cases returns r in each of its letter cases.
func cases(r rune) []rune {
	all := append(make([]rune, 0, 4), r)
	for next := unicode.SimpleFold(r); next != r; next = unicode.SimpleFold(next) {
		all = append(all, next)
	}
	return all
}

// Pattern returns a regular expression for every spelling of a folded name.
func Pattern(folded string) string {
	const gap = "[" + separators + "]*"
	var pattern strings.Builder
	for _, r := range folded {
		if all := cases(r); len(all) > 1 {
			pattern.WriteString("[" + string(all) + "]" + gap)
		} else {
			pattern.WriteString(regexp.QuoteMeta(string(r)) + gap)
		}
	}
	return "^" + gap + pattern.String() + "$"
}
