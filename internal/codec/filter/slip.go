package filter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// Ambiguity returns an error if the text that f was read from probably does not mean what its
// author did, as when a word such as "or", without quotes, stands where an operator could. A
// search shows it as a hint. Whatever must not be wrong in silence, such as a hold, refuses the filter.
func (f Filter) Ambiguity() error {
	for term := range f.Leaves() {
		if term.slip != nil {
			return term.slip
		}
	}
	return nil
}

// Warning returns what is probably wrong with a filter that a configuration keeps in use, or nil.
func (f Filter) Warning() error {
	for term := range f.Leaves() {
		if slices.ContainsFunc(term.Patterns, func(p Pattern) bool { return p.period.relative }) {
			return errors.New("today and yesterday are fixed when the configuration is read, and do not move on; write a date")
		}
	}
	return f.Ambiguity()
}

// isProse reports whether two terms are "not" and a plain word, as in "not found". Messages are
// full of those, so they are taken to be meant as words.
func isProse(term, next string) bool {
	_, operator, _ := cutOperator(next)
	return meantOperator(term) == string(Not) && operator == Word
}

// slipIn returns what is probably wrong with a leaf that was written as text, or nil.
func slipIn(leaf *Term, text string, followsOperand, precedesOperand bool) error {
	if meant := meantOperator(text); meant != "" && precedesOperand && (followsOperand || meant == "NOT") {
		return fmt.Errorf(`%q is a word to search for, not an operator; write %s for the operator, or keep double quotes around the word ('"%[1]s"' in a shell)`, strings.ToLower(text), meant)
	}
	if leaf.Operator == Word {
		return nil
	}
	if leaf.isOnTime() && slices.ContainsFunc(leaf.Patterns, func(p Pattern) bool { _, literal := p.Literal(); return literal }) {
		return fmt.Errorf("%s is compared with text that is no time, and that no record has; write a time such as 2026-06-30, 2026-06-30T08:15 or today, or use since and until", leaf.Path)
	}
	if left, operator, _ := cutOperator(text); operator != Like && operator != notLike {
		// Hardly a name has both, and detail.url~*id=7* does.
		if at, _ := field.IndexAny(left, "~"); at >= 0 && strings.Contains(left[at:], "*") {
			return fmt.Errorf(`a ~ before %s is read as a part of a member's name; put double quotes around the %[1]s in the value, as in detail.url~*"id=7"*, or around that name`, operator)
		}
	}
	if operator := operatorInValue(text); operator != "" {
		return fmt.Errorf(`%s and the term after it are read as a part of the value of %s; write %s with spaces around it, and put double quotes around a value that has spaces, as in reason="no such user"`,
			operator, leaf.pathText(), meantOperator(operator))
	}
	return nil
}

// operatorInValue returns an operator that stands before a comparison inside one term, outside
// quotes, or "". That comes of a=1||b=2, and of an argument that [FromArguments] took for a phrase.
func operatorInValue(text string) string {
	startsComparison := func(text string) bool {
		left, operator, _ := cutOperator(strings.TrimLeft(text, "("))
		_, _, _, err := parsePath(left)
		return operator != Word && err == nil
	}
	for rest := text; ; {
		at, _ := field.IndexAny(rest, "|&") // the quotes are known to be balanced
		if at < 0 || at+1 == len(rest) {
			break
		}
		if rest[at+1] == rest[at] { // only the first, so that a long term takes linear time
			if startsComparison(rest[at+2:]) {
				return rest[at : at+2]
			}
			break
		}
		rest = rest[at+1:]
	}
	words := strings.Split(text, phraseSpace)
	for i := 1; i+1 < len(words); i++ {
		if meantOperator(words[i]) != "" && startsComparison(words[i+1]) {
			return words[i]
		}
	}
	return ""
}

// PathHint returns a sentence if text, given as a path to count by or to show, has syntax that
// only a term has. Otherwise it returns "".
func PathHint(text string) string {
	switch path, named, anyDepth, err := parsePath(text); {
	case err != nil:
	case anyDepth:
		return fmt.Sprintf("in %s, * is the name of a member; it stands for any path only in a term", text)
	case named != nil:
		return fmt.Sprintf("in %s, the brackets are a part of a member's name; for a position in an array, write %s", text, path)
	}
	return ""
}
