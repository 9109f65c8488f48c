package filter

import (
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// Language is the version of the search language, which a hold's record states. Version 1 is
// the plain language: a list of terms with no groups, ~, ranges, addresses or * for a path.
const Language = 2

// ParsePlain reads a text in the plain language.
func ParsePlain(text string) (Filter, error) { return parser{plain: true}.parse(text) }

// IsPlain reports whether f's text means the same in the plain language.
func (f Filter) IsPlain() bool {
	return !slices.ContainsFunc(f, func(t Term) bool {
		return t.IsGroup() || t.AnyDepth || t.Operator == Like || slices.ContainsFunc(t.Patterns, func(p Pattern) bool { return p.kind != textOnly })
	})
}

// ParseBothWays reads the terms that a hold stored in the plain language, at the time placed.
// The filter matches what they mean in that language, and also what the command that they came
// from means in this one.
func ParseBothWays(text string, placed time.Time) (Filter, error) {
	plain, err := ParsePlain(text)
	if err != nil {
		return nil, err
	}
	words, _ := splitWords(text) // it was just read
	// The plain language stored a word in lower case, so "or" may have been OR.
	p := parser{Context: Context{Now: placed}, anyCase: true}
	readings := []Filter{plain}
	for _, splitPhrases := range []bool{false, true} {
		typed := make([]string, len(words))
		for i, word := range words {
			typed[i] = strings.Replace(word.text, `."*"`, ".*", 1)
			if argument := field.Unquote(word.text); splitPhrases && wasExpression(argument) {
				if _, err := p.parse(argument); err == nil {
					typed[i] = "(" + argument + ")"
				}
			}
		}
		meant, err := p.parse(strings.Join(typed, " "))
		if err != nil {
			continue // it has no such meaning
		}
		meant = meant.withPathsInAnyCase(false)
		if !slices.ContainsFunc(readings, func(f Filter) bool { return f.String() == meant.String() }) {
			readings = append(readings, meant)
		}
	}
	return anyOf(readings...), nil
}

// wasExpression reports whether an argument that the plain language stored as one phrase is
// several terms in this one. Of a bare phrase only "or" counts: "not found" is hardly NOT found.
func wasExpression(argument string) bool {
	if !isComparison(argument) {
		return strings.Contains(argument, " or ") && !isPhrase(strings.ReplaceAll(argument, " or ", " OR "))
	}
	return strings.ContainsAny(argument, spaces) && !isPhrase(argument)
}

// withPathsInAnyCase widens f for the names that were lost when detail.userName~ana was stored
// as a word in lower case. Such a term may have been about any member of detail.
func (f Filter) withPathsInAnyCase(negated bool) Filter {
	wider := slices.Clone(f)
	for i := range wider {
		term := &wider[i]
		term.Operands = slices.Clone(term.Operands)
		for j, operand := range term.Operands {
			term.Operands[j] = operand.withPathsInAnyCase(negated != (term.Operator == Not))
		}
		// Under NOT, a name that is spelled wrong already gives the wider answer.
		if term.Operator == Like && len(term.Path) > 1 && term.Path[0] == "detail" && !negated {
			term.Path, term.AnyDepth = term.Path[:1], true
		}
	}
	return wider
}
