package privacy

import (
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Masked stands for a value in search terms that the log must not keep.
const Masked = "[MASKED]"

// Mask returns a filter without the values that could be those of hidden paths.
// Since a hidden value may be copied anywhere, only terms on the fields that
// never hold one stay whole. The name of a principal who has a pseudonym
// becomes that, so that an erasure reaches it. A search within a tenant names
// none of another's people.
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

func (r Reader) pseudonymsFor(term *filter.Term, tenant *string) (patterns []filter.Pattern) {
	const most = 20
	for _, pattern := range term.Patterns {
		name, exact := pattern.Literal()
		var known []KnownPerson
		if exact && r.Keys != nil {
			known, _ = r.Keys.Find(func(candidate []byte) bool { return string(candidate) == name }) // or it is masked
		}
		known = slices.DeleteFunc(known, func(person KnownPerson) bool { return tenant != nil && person.Tenant != *tenant })
		for _, person := range known[:min(len(known), most)] {
			patterns = append(patterns, filter.Exactly(person.Pseudonym))
		}
		if len(known) == 0 {
			patterns = append(patterns, filter.Exactly(Masked))
		}
	}
	return patterns
}
