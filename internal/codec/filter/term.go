package filter

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/record"
)

// notLike is written for NOT path~text, and is read as that.
const notLike Operator = "!~"

// parseTerm reads a comparison or a bare word.
func (p *parser) parseTerm(text string) (Filter, error) {
	left, operator, right := cutOperator(text)
	if p.plain {
		left, operator, right = cutComparison(text)
	}
	switch {
	case operator == Word:
		return Filter{{Patterns: []Pattern{parseWord(text)}}}, nil
	case left == "":
		return nil, fmt.Errorf("nothing stands before %s; write a term without spaces, as in outcome=denied", operator)
	case strings.HasPrefix(right, "="):
		return nil, errors.New("write a single operator, such as a single =, or put the value in double quotes")
	case operator == notLike:
		f, err := p.parseComparison(left, Like, right)
		return negate(f), err
	}
	return p.parseComparison(left, operator, right)
}

func (p *parser) parseComparison(left string, operator Operator, right string) (Filter, error) {
	term := Term{Operator: operator}
	var named field.Path
	var err error
	if p.plain {
		term.Path, err = field.ParseRecordPath(left)
	} else {
		term.Path, named, term.AnyDepth, err = parsePath(left)
	}
	if err != nil {
		return nil, err
	}
	alternatives, _ := field.Split(right, ",") // the quotes are known to be balanced
	for _, alternative := range alternatives {
		pattern, err := p.parseValue(&term, alternative)
		if err != nil {
			return nil, err
		}
		term.Patterns = append(term.Patterns, pattern)
	}
	if err := term.check(); err != nil || named == nil {
		return Filter{term}, err
	}
	// Web forms have members that are called items[0], so the term means either.
	other := term
	other.Path = named
	if operator == NotEqual {
		return Filter{term, other}, nil
	}
	return anyOf(Filter{term}, Filter{other}), nil
}

// parseValue reads one alternative of a term.
func (p *parser) parseValue(t *Term, text string) (Pattern, error) {
	if text == "" {
		return Pattern{}, errors.New(`a value is missing; write "" for the empty text, or * for any value`)
	}
	pattern := parsePattern(text)
	literal, exact := pattern.Literal()
	switch {
	case p.plain || !exact:
	case t.isOnTime():
		return p.parseTimeValue(pattern, t.Operator)
	case literal == text && !t.isOrder(): // quotes leave it mere text
		pattern.widen()
		if t.isOn("seq") && pattern.kind == numberRange && pattern.numbers.isEmpty() {
			return pattern, errBackwardRange
		}
	}
	return pattern, nil
}

var errBackwardRange = errors.New("the range ends before it starts; swap its ends")

func (t *Term) isOn(key string) bool { return len(t.Path) == 1 && t.Path[0] == key && !t.AnyDepth }

func (t *Term) isOnTime() bool { return t.isOn("ts") || t.isOn("recorded_at") }

func (t *Term) isOrder() bool {
	return t.Operator == Above || t.Operator == AtLeast || t.Operator == Below || t.Operator == AtMost
}

// parsePath reads the left side of a comparison. If it has a position in brackets, named is
// the path on which the brackets are a part of the member's name.
func parsePath(text string) (path, named field.Path, anyDepth bool, err error) {
	if text == "*" {
		return nil, nil, true, nil
	}
	text, anyDepth = strings.CutSuffix(text, ".*")
	pieces, _ := field.Split(text, ".") // the quotes are known to be balanced
	for i, piece := range pieces {
		name, positions := cutPositions(piece)
		pieces[i] = strings.Join(append([]string{name}, positions...), ".")
	}
	dotted := strings.Join(pieces, ".")
	if dotted != text {
		named, _ = field.ParseRecordPath(text) // there is none for approvers[0]
	}
	path, err = field.ParseRecordPath(dotted)
	return path, named, anyDepth, err
}

// cutPositions splits items[0][1] into items, and 0 and 1.
func cutPositions(segment string) (name string, positions []string) {
	for strings.HasSuffix(segment, "]") {
		open := strings.LastIndexByte(segment, '[')
		if open <= 0 || !allDigits([]byte(segment[open+1:len(segment)-1])) {
			break
		}
		segment, positions = segment[:open], append(positions, segment[open+1:len(segment)-1])
	}
	slices.Reverse(positions)
	return segment, positions
}

// cutOperator splits a term at its operator. Without one, it is a [Word]. A ~ is common in
// text and in names, so it counts only between a path and a value, and only if the term is no
// other comparison: a~b is a word, and detail.a~b=1 is about the member a~b.
func cutOperator(text string) (left string, operator Operator, right string) {
	isPath := func(text string) bool {
		_, _, _, err := parsePath(text)
		return err == nil
	}
	left, operator, right = cutComparison(text)
	at, _ := field.IndexAny(left, "~") // the quotes are known to be balanced
	if at < 0 || at == len(text)-1 || operator != Word && isPath(left) {
		return left, operator, right
	}
	switch path, negated := strings.CutSuffix(text[:at], "!"); {
	case !isPath(path):
		return left, operator, right
	case negated:
		return path, notLike, text[at+1:]
	default:
		return path, Like, text[at+1:]
	}
}

// cutComparison is [cutOperator] for the first of = != < <= > >= outside quotes.
func cutComparison(text string) (left string, operator Operator, right string) {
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

func isComparison(text string) bool {
	_, operator, _ := cutOperator(text)
	return operator != Word
}

// check refuses terms that could only ever give a silently wrong answer. It also puts outcomes
// in lower case.
func (t *Term) check() error {
	switch single := len(t.Patterns) == 1 && (t.Patterns[0].numeric || t.Patterns[0].kind == timeRange); {
	case t.isOrder() && !single && t.isOnTime():
		return fmt.Errorf("%s compares with one time, such as 2026-06-30, 2026-06-30T08:15:00Z or today; for a time such as 7d use since and until", t.Operator)
	case t.isOrder() && !single:
		return fmt.Errorf("%s compares with one number; for a range of time use ts, or since and until", t.Operator)
	case t.isOrder() || !t.isOn("outcome"):
		return nil
	}
	for i, pattern := range t.Patterns {
		literal, exact := pattern.Text()
		literal = strings.ToLower(literal)
		if !exact {
			continue
		}
		if !record.Outcome(literal).Valid() {
			return errors.New("an outcome is success, failure, denied or unknown")
		}
		t.Patterns[i] = parsePattern(literal)
	}
	return nil
}
