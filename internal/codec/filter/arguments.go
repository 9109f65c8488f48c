package filter

import (
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// phraseSpace joins the words of an argument that is one term.
const phraseSpace = `" "`

// FromArguments joins a command's arguments into the text of a filter. A shell has already
// removed their outer quotes, so an argument with spaces is one term, as in 'reason=no such
// user', unless it reads as several. Then it stays together, as if in parentheses.
func FromArguments(arguments []string) string {
	texts := make([]string, len(arguments))
	for i, argument := range arguments {
		texts[i] = argument
		if isPhrase(argument) {
			words, _ := field.Split(strings.TrimSpace(argument), spaces)
			texts[i] = strings.Join(words, phraseSpace)
			continue
		}
		f, err := Parse(argument)
		hasOr := len(arguments) > 1 && len(f) == 1 && f[0].Operator == Or && strings.Contains(argument, "OR")
		negatedList := len(f) > 1 && i > 0 && strings.TrimLeft(arguments[i-1], "( ") == string(Not)
		if err == nil && (hasOr || negatedList) {
			texts[i] = "(" + argument + ")"
		}
	}
	return strings.Join(texts, " ")
}

// isPhrase reports whether an argument is one term with spaces in it.
func isPhrase(argument string) bool {
	words, err := splitWords(argument)
	if err != nil || len(words) < 2 {
		return false
	}
	if left, operator, _ := cutComparison(argument); operator != Word && strings.ContainsAny(left, spaces) {
		if _, operator, _ = cutOperator(strings.TrimLeft(words[0].text, "(")); operator == Word {
			return false // no path has spaces
		}
	}
	isBare := func(t token) bool { return t.kind == termToken && !isComparison(t.text) }
	tokens := tokenize(words, false)
	if !slices.ContainsFunc(tokens, isBare) {
		return false
	}
	// With a lower-case or between comparisons it is left as typed, to earn its hint.
	if f, err := Parse(argument); err == nil && f.Ambiguity() != nil &&
		!slices.ContainsFunc(tokens, func(t token) bool { return isBare(t) && meantOperator(t.text) == "" }) && !isBare(tokens[len(tokens)-1]) {
		return false
	}
	for i := 1; i < len(tokens); i++ {
		before, t := tokens[i-1], tokens[i]
		unjoined := before.kind == termToken && t.kind == termToken && (isBare(before) || isBare(t))
		inCapitals := before.kind == notToken && isBare(t) && t.text == strings.ToUpper(t.text) && t.text != strings.ToLower(t.text) // 404 NOT FOUND
		if unjoined || inCapitals {
			return true
		}
	}
	return !slices.ContainsFunc(tokens, token.isOperator)
}
