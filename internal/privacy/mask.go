package privacy

import (
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Masked stands for a value in search terms that the log must not keep.
const Masked = "[MASKED]"

// Mask returns a copy of a search that is safe to record: values that could belong to
// hidden paths become [Masked]. A hidden value may be copied into almost any field, so
// only terms on fields that never hold a copy are kept.
//
// A principal's name is replaced by its pseudonym, so that erasing the person also covers
// the recorded search. If tenant is set, only that tenant's pseudonyms are used.
func (r Reader) Mask(terms filter.Filter, tenant *string, hidden sensitive.Paths) filter.Filter {
	if len(hidden) == 0 {
		return terms
	}
	masked := slices.Clone(terms)
	for i := range masked {
		term := &masked[i]
		key := ""
		if term.Operator != filter.Word {
			key = term.Path[0]
		}
		switch overlaps := slices.ContainsFunc(hidden, func(path field.Path) bool { return path[0] == key }); {
		case !overlaps && (sensitive.IsFixed(key) || key == "principal"):
		case key == "principal":
			term.Patterns = r.pseudonymsFor(term, tenant)
		default:
			term.Patterns = []filter.Pattern{filter.Exactly(Masked)}
		}
	}
	return masked
}

// pseudonymsFor replaces each name in a term with its pseudonyms, or with [Masked] if it
// has none or is not an exact name.
func (r Reader) pseudonymsFor(term *filter.Term, tenant *string) (patterns []filter.Pattern) {
	const maxPseudonyms = 20
	for _, pattern := range term.Patterns {
		name, exact := pattern.Literal()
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
