// Package filter parses and evaluates the search terms that commands, routes, holds, sinks and
// alerts share, such as
//
//	action=invoice.* (outcome=denied,failure OR detail.amount>100) NOT principal~ana
//
// A term is a path, an operator and one or more patterns, or a bare word to look for anywhere,
// or a group of other terms. Terms are tested on a record's stored JSON, without decoding it.
package filter

import (
	"iter"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// An Operator compares the value at a path, or combines other terms.
type Operator string

// The operators. A bare word has none.
const (
	Word     Operator = ""
	Equal    Operator = "="
	NotEqual Operator = "!="
	Like     Operator = "~" // as Equal, in any letter case
	Above    Operator = ">"
	AtLeast  Operator = ">="
	Below    Operator = "<"
	AtMost   Operator = "<="
	Or       Operator = "OR"  // any of the term's Operands matches
	Not      Operator = "NOT" // Operands[0] does not match
)

// A Filter matches a record if all its terms do. The empty filter matches every record.
// So appending a term always narrows a filter, whatever groups it has.
type Filter []Term

// A Term is one condition: a group ([Or] or [Not]), which has only Operands, or a leaf.
type Term struct {
	Path field.Path // nil for a bare word and for a group
	// AnyDepth makes the term test every value at or below Path. If Path is empty, that is
	// every value but those of the fields that the log adds.
	AnyDepth bool
	Operator Operator
	Patterns []Pattern // alternatives
	Operands []Filter

	slip error // see [Filter.Ambiguity]
}

// IsGroup reports whether the term combines other terms.
func (t *Term) IsGroup() bool { return t.Operator == Or || t.Operator == Not }

// Leaves yields every term that is no group, at any depth, in the order written. A leaf may
// stand under OR or NOT, so a matching record need not meet it.
func (f Filter) Leaves() iter.Seq[*Term] {
	return func(yield func(*Term) bool) { f.eachLeaf(yield) }
}

func (f Filter) eachLeaf(yield func(*Term) bool) bool {
	for i := range f {
		if !f[i].IsGroup() && !yield(&f[i]) {
			return false
		}
		for _, operand := range f[i].Operands {
			if !operand.eachLeaf(yield) {
				return false
			}
		}
	}
	return true
}

// size counts the leaves.
func (f Filter) size() (n int) {
	for range f.Leaves() {
		n++
	}
	return n
}

// Map returns a copy of f with each leaf replaced by what change returns for it.
func (f Filter) Map(change func(Term) Term) Filter {
	mapped := make(Filter, len(f))
	for i, term := range f {
		if !term.IsGroup() {
			mapped[i] = change(term)
			continue
		}
		mapped[i].Operator = term.Operator
		for _, operand := range term.Operands {
			mapped[i].Operands = append(mapped[i].Operands, operand.Map(change))
		}
	}
	return mapped
}

// An Answer says whether a record meets some terms. They are ordered, so that min is "and"
// and max is "or".
type Answer int

// The answers.
const (
	No Answer = iota
	Unsure
	Yes
)

func (a Answer) String() string { return [...]string{"no", "unsure", "yes"}[a] }

// Not swaps Yes and No. Unsure stays.
func (a Answer) Not() Answer { return Yes - a }

// Decide combines the answers for the leaves. It says Yes or No only if that holds however
// the Unsure ones turn out, and asks about no more leaves than it needs.
func (f Filter) Decide(leaf func(*Term) Answer) Answer {
	all := Yes
	for i := 0; i < len(f) && all != No; i++ {
		switch term := &f[i]; term.Operator {
		case Not:
			all = min(all, term.Operands[0].Decide(leaf).Not())
		case Or:
			best := No
			for j := 0; j < len(term.Operands) && best != Yes; j++ {
				best = max(best, term.Operands[j].Decide(leaf))
			}
			all = min(all, best)
		default:
			all = min(all, leaf(term))
		}
	}
	return all
}

// anyOf returns the filter that matches if one of operands does.
func anyOf(operands ...Filter) Filter {
	if len(operands) == 1 {
		return operands[0]
	}
	group := Term{Operator: Or}
	for _, operand := range operands {
		if len(operand) == 1 && operand[0].Operator == Or {
			group.Operands = append(group.Operands, operand[0].Operands...)
		} else {
			group.Operands = append(group.Operands, operand)
		}
	}
	return Filter{group}
}

// negate returns the filter that matches if f does not.
func negate(f Filter) Filter {
	if len(f) == 1 && f[0].Operator == Not {
		return f[0].Operands[0]
	}
	return Filter{{Operator: Not, Operands: []Filter{f}}}
}
