package privacy

import (
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Masked stands for a value in search terms that the log must not keep.
const Masked = "[MASKED]"

// Mask returns a copy of a search that is safe to record: values that could belong to
// hidden paths become [Masked]. A hidden value may be copied into almost any field, so
// only terms on fields that never hold a copy are kept. It may also be a member's name, so
// paths are masked as by [MaskPath].
//
// A principal's name is replaced by its pseudonym, so that erasing the person also covers
// the recorded search. If tenant is set, only that tenant's pseudonyms are used.
func (r Reader) Mask(terms filter.Filter, tenant *string, hidden sensitive.Paths) filter.Filter {
	if len(hidden) == 0 {
		return terms
	}
	return terms.Map(func(term filter.Term) filter.Term {
		key := "" // for a term that looks at every field
		if len(term.Path) > 0 {
			key = term.Path[0]
		}
		term.Path = MaskPath(term.Path, hidden)
		switch overlaps := slices.ContainsFunc(hidden, func(path field.Path) bool { return path[0] == key }); {
		case !overlaps && sensitive.IsFixed(key):
		case key == "principal":
			term.Patterns = r.pseudonymsFor(&term, tenant)
		default:
			term.Patterns = []filter.Pattern{filter.Exactly(Masked)}
		}
		return term
	})
}

// MaskPath returns a path that is safe to record. Below detail, any member's name may be a
// hidden value, so it keeps only array positions and the names that the hidden paths have.
func MaskPath(path field.Path, hidden sensitive.Paths) field.Path {
	if len(hidden) == 0 || len(path) == 0 || path[0] != "detail" {
		return path
	}
	masked := slices.Clone(path)
	for i, name := range path {
		if i > 0 && !isPosition(name) && !hidden.HasSegment(name) {
			masked[i] = Masked
		}
	}
	return masked
}

func isPosition(name string) bool {
	const maxDigits = 2 // a longer number may be someone's
	return len(name) <= maxDigits && strings.Trim(name, "0123456789") == ""
}

// isPseudonym reports whether text is exactly one of this log's pseudonyms.
func (s Scheme) isPseudonym(text string) bool {
	if s.prefix == nil {
		return false
	}
	id, ok := s.idOf(text)
	return ok && text == s.pseudonym(id)
}

// pseudonymsFor replaces each name in a term with its pseudonyms, or with [Masked] if it
// has none or is not an exact name.
func (r Reader) pseudonymsFor(term *filter.Term, tenant *string) (patterns []filter.Pattern) {
	const maxPseudonyms = 20
	for _, pattern := range term.Patterns {
		name, exact := pattern.Text()
		if exact && (name == line.Anonymous || name == line.Self || r.isPseudonym(name)) || pattern.String() == "*" {
			patterns = append(patterns, pattern)
			continue
		}
		var known []KnownPerson
		if exact && r.Keys != nil {
			known, _ = r.Keys.Find(func(candidate []byte) bool { return string(candidate) == name }) // on an error the name is masked
		}
		known = slices.DeleteFunc(known, func(person KnownPerson) bool { return tenant != nil && person.Tenant != *tenant })
		for _, person := range known[:min(len(known), maxPseudonyms)] {
			patterns = append(patterns, filter.Exactly(person.Pseudonym))
		}
		if len(known) == 0 {
			patterns = append(patterns, filter.Exactly(Masked))
		}
	}
	return patterns
}
