// Package filter parses and evaluates the search terms that commands, routes, sinks and alerts
// share, such as
//
//	action=invoice.* outcome=denied,failure detail.amount>100
//
// A term is a path, an operator and one or more patterns, or a bare word to look for anywhere.
// Terms are tested on a record's stored JSON, without decoding it.
package filter

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/record"
)

const spaces = " \t\r\n"

// An Operator compares the value at a path.
type Operator string

// The operators. A bare word has none.
const (
	Word     Operator = ""
	Equal    Operator = "="
	NotEqual Operator = "!="
	Above    Operator = ">"
	AtLeast  Operator = ">="
	Below    Operator = "<"
	AtMost   Operator = "<="
)

// A Filter matches a record if all its terms do. The empty filter matches every record.
type Filter []Term

// A Term is one condition.
type Term struct {
	Path     field.Path // nil for a bare word
	Operator Operator
	Patterns []Pattern // alternatives
}

// An Error says which term cannot be read.
type Error struct {
	Term   string
	Offset int // of the term in the text, in bytes
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("term %q: %v", e.Term, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// Parse reads terms that are separated by white space. The error is an [*Error].
func Parse(text string) (Filter, error) {
	const maxTerms = 256
	pieces, err := field.Split(text, spaces)
	if err != nil {
		last := pieces[len(pieces)-1]
		return nil, &Error{Term: last, Offset: len(text) - len(last), Err: err}
	}
	var filter Filter
	offset := 0
	for _, piece := range pieces {
		if piece != "" {
			term, err := parseTerm(piece)
			if len(filter) == maxTerms {
				err = fmt.Errorf("a search may have %d terms", maxTerms)
			}
			if err != nil {
				return nil, &Error{Term: piece, Offset: offset, Err: err}
			}
			filter = append(filter, term)
		}
		offset += len(piece) + 1
	}
	return filter, nil
}

func parseTerm(text string) (Term, error) {
	left, operator, right := cutOperator(text)
	if operator == Word {
		return Term{Patterns: []Pattern{parseWord(text)}}, nil
	}
	if left == "" {
		return Term{}, fmt.Errorf("nothing stands before %s; write a term without spaces, as in outcome=denied", operator)
	}
	path, err := field.ParseRecordPath(left)
	if err != nil {
		return Term{}, err
	}
	term := Term{Path: path, Operator: operator}
	alternatives, _ := field.Split(right, ",") // the quotes are known to be balanced
	for _, alternative := range alternatives {
		if alternative == "" {
			return Term{}, errors.New(`a value is missing; write "" for the empty text, or * for any value`)
		}
		term.Patterns = append(term.Patterns, parsePattern(alternative))
	}
	if strings.HasPrefix(right, "=") {
		return Term{}, errors.New("write a single =, or put the value in double quotes")
	}
	return term, term.check()
}

// cutOperator splits a term at its first operator outside quotes. Without one, it is a [Word].
func cutOperator(text string) (left string, operator Operator, right string) {
	at, _ := field.IndexAny(text, "=<>") // the quotes are known to be balanced
	switch {
	case at < 0:
		return text, Word, ""
	case text[at] == '=' && at > 0 && text[at-1] == '!':
		return text[:at-1], NotEqual, text[at+1:]
	case text[at] != '=' && strings.HasPrefix(text[at+1:], "="):
		return text[:at], Operator(text[at : at+2]), text[at+2:]
	}
	return text[:at], Operator(text[at : at+1]), text[at+1:]
}

// check refuses terms that could only ever give a silently wrong answer. It also puts outcomes
// in lower case.
func (t *Term) check() error {
	if t.Operator != Equal && t.Operator != NotEqual {
		if len(t.Patterns) != 1 || !t.Patterns[0].numeric {
			return fmt.Errorf("%s compares with one number; for a range of time use since and until", t.Operator)
		}
		return nil
	}
	if slices.Equal(t.Path, field.Path{"outcome"}) {
		for i, pattern := range t.Patterns {
			literal, exact := pattern.Literal()
			literal = strings.ToLower(literal)
			if !exact {
				continue
			}
			if !record.Outcome(literal).Valid() {
				return errors.New("an outcome is success, failure, denied or unknown")
			}
			t.Patterns[i] = parsePattern(literal)
		}
	}
	return nil
}

// FromArguments joins a command's arguments into the text of a filter. A shell
// has already removed their outer quotes, so an argument with spaces is one
// term unless each of its words is a comparison.
func FromArguments(arguments []string) string {
	texts := make([]string, len(arguments))
	for i, argument := range arguments {
		texts[i] = argument
		words, err := field.Split(strings.TrimSpace(argument), spaces)
		bare := func(word string) bool {
			_, operator, _ := cutOperator(word)
			return word != "" && operator == Word
		}
		if err != nil || len(words) == 1 || !slices.ContainsFunc(words, bare) {
			continue
		}
		if left, operator, _ := cutOperator(argument); operator == Word || !strings.ContainsAny(left, spaces) {
			texts[i] = strings.Join(words, `" "`)
		}
	}
	return strings.Join(texts, " ")
}

func (t Term) String() string {
	texts := make([]string, len(t.Patterns))
	for i, pattern := range t.Patterns {
		texts[i] = pattern.String()
	}
	if t.Operator == Word {
		return cmp.Or(strings.Trim(texts[0], "*"), "*")
	}
	return t.Path.String() + string(t.Operator) + strings.Join(texts, ",")
}

func (f Filter) String() string {
	texts := make([]string, len(f))
	for i, term := range f {
		texts[i] = term.String()
	}
	return strings.Join(texts, " ")
}
