// Package field names the fields of a record, and parses and follows the dotted paths that
// lead into it. Search terms and the settings that name a field share this syntax and its
// quoting.
package field

import (
	"errors"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A Path leads to a value: member names, and positions in arrays.
// It is written with dots, and double quotes make a segment literal.
type Path []string

// ParsePath reads a path such as detail.annotations."k8s.io/decision".
func ParsePath(text string) (Path, error) {
	pieces, err := Split(text, ".")
	if err != nil {
		return nil, err
	}
	path := make(Path, len(pieces))
	for i, piece := range pieces {
		if piece == "" {
			return nil, errors.New("the path has an empty part; write it as in detail.user.name")
		}
		path[i] = Unquote(piece)
	}
	return path, nil
}

func (p Path) String() string {
	var text strings.Builder
	for i, segment := range p {
		if i > 0 {
			text.WriteByte('.')
		}
		text.WriteString(Quote(segment, "."))
	}
	return text.String()
}

// Each calls visit with every value at p below v, until visit returns false.
// A number picks from an array, and a name looks in each of its elements.
// Each reports whether it ran to the end.
func (p Path) Each(v jsonx.Value, visit func(jsonx.Value) bool) bool {
	switch {
	case v == nil:
		return true
	case len(p) == 0:
		return visit(v)
	case v.Kind() != jsonx.Array:
		return p[1:].Each(v.Get(p[0]), visit)
	}
	position, isIndex := arrayIndex(p[0])
	for n, element := range v.Elements() {
		if isIndex && n == position {
			return p[1:].Each(element, visit)
		}
		if !isIndex && !p.Each(element, visit) {
			return false
		}
	}
	return true
}

// First returns the first value at p below v, or nil.
func (p Path) First(v jsonx.Value) (first jsonx.Value) {
	p.Each(v, func(found jsonx.Value) bool {
		first = found
		return false
	})
	return first
}

func arrayIndex(segment string) (int, bool) {
	if segment == "" || segment[0] < '0' || segment[0] > '9' {
		return 0, false
	}
	n, err := strconv.Atoi(segment)
	return n, err == nil
}
