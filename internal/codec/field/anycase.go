package field

import (
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A search term names a member exactly. The privacy settings must not miss one, so they
// use the matching in this file.

// IsSpelling reports whether a member's name is segment in any letter case, or what
// [jsonx.Names.Claim] makes of it when an event gives it twice.
func IsSpelling(name, segment string) bool {
	return strings.EqualFold(name, segment) || IsRepeat(name, segment)
}

// IsRepeat reports whether name is segment, in any letter case, with a suffix such as #2.
func IsRepeat(name, segment string) bool {
	const maxSuffix = 12 // so that a long name costs no more than a short one
	tail := max(len(name)-maxSuffix, 0)
	hash := strings.LastIndexByte(name[tail:], '#')
	return hash >= 0 && jsonx.IsRepeatOf(name, name[:tail+hash]) && strings.EqualFold(name[:tail+hash], segment)
}

// DepthIn returns how many of a place's segments spell p, or 0 if the place is not at or
// below p. As in a search term, p may leave out the positions in arrays.
func (p Path) DepthIn(place []string) int {
	for i, segment := range place {
		switch {
		case IsSpelling(segment, p[0]):
			if p = p[1:]; len(p) == 0 {
				return i + 1
			}
		case segment == "" || segment[0] < '0' || segment[0] > '9':
			return 0
		}
	}
	return 0
}

// EachSpelling is [Path.Each] for the members whose names are spellings of p's segments.
func (p Path) EachSpelling(v jsonx.Value, visit func(jsonx.Value) bool) bool {
	if len(p) == 0 {
		return visit(v)
	}
	for name, member := range v.Members() {
		if IsSpelling(name.Text(), p[0]) && !p[1:].EachSpelling(member, visit) {
			return false
		}
	}
	position, isIndex := arrayIndex(p[0])
	for n, element := range v.Elements() {
		if isIndex && n == position {
			return p[1:].EachSpelling(element, visit)
		}
		if !isIndex && !p.EachSpelling(element, visit) {
			return false
		}
	}
	return true
}

// FirstSpelling returns the first value at p below v. If there is none, it returns the first
// at another spelling of p, or nil.
func (p Path) FirstSpelling(v jsonx.Value) jsonx.Value {
	first := p.First(v)
	if first == nil {
		p.EachSpelling(v, func(found jsonx.Value) bool {
			first = found
			return false
		})
	}
	return first
}
