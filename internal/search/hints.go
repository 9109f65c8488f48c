package search

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Hints look at no more of a log than its newest records, so they cost the same on any log.
const (
	sampleRecords = 1000
	sampleBytes   = 2 << 20
	maxSuspects   = 8 // the terms that are compared with those records
)

// Hints returns the likely slips in a request, as sentences for a person. Most are given only
// if the answer was empty. They rest on the records of the request's tenant alone, and quote
// nothing of those but the letter case of a member's name.
func (l Logs) Hints(ctx context.Context, r Request, empty bool) (hints []string) {
	if err := r.Filter.Ambiguity(); err != nil {
		hints = append(hints, err.Error())
	}
	if !empty {
		return hints
	}
	var suspects []*suspect
	for _, term := range requiredLeaves(r.Filter) {
		if (filter.Filter{*term}).Ambiguity() != nil {
			continue // it has its hint
		}
		if hint := syntaxHint(term); hint != "" {
			hints = append(hints, hint)
		} else if len(term.Path) > 0 && len(suspects) < maxSuspects {
			suspects = append(suspects, &suspect{term: *term})
		}
	}
	if r.Tenant != nil && *r.Tenant == "" { // no sample, which would have the log's own records in it
		return append(hints, "this credential has no tenant, so it sees only events without one; use one that is made for the tenant, or for all tenants")
	}
	if len(suspects) == 0 {
		return hints
	}
	for _, s := range l {
		s.sample(ctx, r.Tenant, suspects)
	}
	for _, s := range suspects {
		if hint := s.hint(); hint != "" && !slices.Contains(hints, hint) {
			hints = append(hints, hint)
		}
	}
	return hints
}

// requiredLeaves returns the leaves that ask for something to be there. A slip in any other
// makes an answer larger, not empty.
func requiredLeaves(f filter.Filter) (leaves []*filter.Term) {
	for i := range f {
		switch term := &f[i]; term.Operator {
		case filter.Not, filter.NotEqual:
		case filter.Or:
			for _, operand := range term.Operands {
				leaves = append(leaves, requiredLeaves(operand)...)
			}
		default:
			leaves = append(leaves, term)
		}
	}
	return leaves
}

// syntaxHint recognises text that was probably meant as a comparison, or as several terms.
func syntaxHint(term *filter.Term) string {
	text := field.Unquote(term.String())
	if term.Operator != filter.Word {
		if strings.Contains(text, " OR ") || strings.Contains(text, " AND ") {
			return fmt.Sprintf("%s is one term, with spaces in its value; to combine terms, give each as an argument of its own", term)
		}
		return ""
	}
	at := strings.IndexAny(text, ":~")
	if at <= 0 || at == len(text)-1 {
		return ""
	}
	path, operator, value := text[:at], "=", text[at+1:]
	if text[at] == '~' {
		operator = "~"
	}
	if near := field.Nearest(path, field.RecordKeys); near != "" {
		path = near
	}
	if strings.ContainsAny(value, " ()") {
		value = filter.Exactly(value).String()
	}
	meant, err := filter.Parse(path + operator + value)
	if err != nil || len(meant) != 1 || meant[0].Operator == filter.Word {
		return ""
	}
	return fmt.Sprintf("%s is searched for as a word; did you mean %s?", text, path+operator+value)
}

// A suspect is a term, and what the newest records say about it.
type suspect struct {
	term                                      filter.Term
	sampled, hasPath, matches, matchesAnyCase bool
	respelled                                 field.Path // its path, as a record has it in another case
}

// sample shows the suspects a tenant's share of the newest records. It ignores errors, which the
// search itself reports.
func (s Source) sample(ctx context.Context, tenant *string, suspects []*suspect) {
	extent, _, err := s.Extent()
	if err != nil {
		return
	}
	listing, err := segment.List(s.FS)
	if err != nil {
		return
	}
	size := 0
	for hit, err := range s.Find(ctx, Request{Tenant: tenant, From: max(listing.First(), extent.End-sampleRecords), Reverse: true}) {
		size += len(hit.Line)
		if err != nil || size > sampleBytes {
			return
		}
		settled := true
		for _, suspect := range suspects {
			suspect.observe(s.Protected, hit.Line)
			settled = settled && suspect.matches
		}
		if settled {
			return
		}
	}
}

// observe goes through the privacy reader, so it learns no more than a search would.
func (s *suspect) observe(protected privacy.Reader, stored jsonx.Value) {
	s.sampled = true
	if s.matches {
		return
	}
	if s.term.Path.First(stored) == nil && !protected.HidesPath(s.term.Path, stored) {
		if !s.hasPath && s.respelled == nil {
			s.respelled = respell(s.term.Path, stored)
		}
		return
	}
	s.hasPath = true
	s.matches, _ = protected.Match(filter.Filter{s.term}, stored)
	if s.term.Operator == filter.Equal && !s.matchesAnyCase {
		s.matchesAnyCase, _ = protected.Match(filter.Filter{s.anyCase()}, stored)
	}
}

func (s *suspect) anyCase() filter.Term {
	term := s.term
	term.Operator = filter.Like
	return term
}

// respell follows a path through objects in any letter case, and returns it as they spell it, or nil.
func respell(path field.Path, v jsonx.Value) (spelled field.Path) {
	for depth, want := range path {
		for name, member := range v.Members() {
			if strings.EqualFold(string(name.Bytes()), want) {
				spelled, v = append(spelled, name.Text()), member
				break
			}
		}
		if len(spelled) == depth {
			return nil
		}
	}
	return spelled
}

func (s *suspect) hint() string {
	// The parser reads items[0] as a position and also as a name. One hint serves for both.
	isSecondReading := slices.ContainsFunc(s.term.Path, func(name string) bool { return strings.HasSuffix(name, "]") })
	switch {
	case s.matches || !s.sampled || isSecondReading:
		return ""
	case s.matchesAnyCase:
		return fmt.Sprintf("a record has that value in another letter case; %s matches any case", s.anyCase())
	case s.hasPath:
		return ""
	case s.respelled != nil:
		return fmt.Sprintf("no recent record has the path %s; did you mean %s?", s.term.Path, s.respelled)
	case len(s.term.Path) > 1 && !s.term.AnyDepth && s.term.Operator == filter.Equal:
		anywhere := filter.Term{AnyDepth: true, Operator: filter.Equal, Patterns: s.term.Patterns}
		return fmt.Sprintf("no recent record has the path %s; check its spelling, or look at every path with %s", s.term.Path, anywhere)
	}
	return fmt.Sprintf("no recent record has the path %s", s.term.Path)
}
