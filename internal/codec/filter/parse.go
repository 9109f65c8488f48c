package filter

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The limits of a search.
const (
	MaxLength = 1 << 20 // in bytes
	MaxTerms  = 256
	MaxDepth  = 32 // of parentheses

	maxTokens = 8 * MaxTerms
)

// An Error says which term cannot be read.
type Error struct {
	Term   string
	Offset int // of the term in the text, in bytes
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("term %q: %v", e.Term, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

func (t token) fail(err error) error { return &Error{Term: t.text, Offset: t.offset, Err: err} }

// A Context settles the times in a search that depend on where and when it is typed.
type Context struct {
	// Location is for a date or a time without an offset. Nil means UTC.
	Location *time.Location
	// Now says which day is today. The zero value means the clock's time.
	Now time.Time
}

// Parse is [ParseIn] in UTC, now.
func Parse(text string) (Filter, error) { return ParseIn(text, Context{}) }

// ParseIn reads a search. NOT binds tightest, then AND or mere white space, then OR. The error
// is an [*Error].
func ParseIn(text string, c Context) (Filter, error) {
	if len(text) > MaxLength {
		const shown = 40
		return nil, token{text: strings.ToValidUTF8(text[:shown], "") + "…"}.fail(fmt.Errorf("a search may be %d bytes long; split it into several", MaxLength))
	}
	return parser{Context: c}.parse(text)
}

// ParseAll reads several texts that must all match, each as if in parentheses. The limit on
// terms is for all of them together.
func ParseAll(texts []string, c Context) (all Filter, err error) {
	terms := 0
	for i, text := range texts {
		f, err := ParseIn(text, c)
		terms += f.size()
		switch whole := (token{text: text}); {
		case err != nil:
			return nil, err
		case terms > MaxTerms:
			return nil, whole.fail(errTooManyTerms)
		case text == string(Or) && i > 0 && i < len(texts)-1:
			return nil, whole.fail(errors.New("it cannot join two searches; write both sides of it in one"))
		}
		if meant := meantOperator(text); meant != "" && i < len(texts)-1 && (i > 0 || meant == string(Not)) && !isProse(text, texts[i+1]) {
			f[0].slip = fmt.Errorf("%q on its own is a word to search for; to use the operator, write %s and its terms in one search", text, meant)
		}
		all = append(all, f...)
	}
	return all, nil
}

// A parser reads tokens by recursive descent.
type parser struct {
	Context
	plain   bool // as [ParsePlain] reads
	anyCase bool // lower-case operators count too

	tokens           []token
	at, depth, terms int
}

// parse reads text as an expression if it has an operator, or a comparison in parentheses.
// Otherwise there is nothing to group, and parentheses are text, as in the word (beta).
func (p parser) parse(text string) (Filter, error) {
	words, err := splitWords(text)
	if err != nil || len(words) == 0 {
		return nil, err
	}
	tokens := tokenize(words, p.anyCase)
	switch {
	case p.plain || len(tokens) == 1: // an operator on its own is a word
	case slices.ContainsFunc(tokens, token.isOperator):
		return p.parseTokens(tokens)
	case groupsComparison(tokens):
		grouped, err := p.parseTokens(tokens)
		if err == nil {
			return grouped, nil
		}
		if flat, flatErr := p.parseTokens(words); flatErr == nil {
			return flat, nil
		}
		return nil, err
	}
	return p.parseTokens(words)
}

func groupsComparison(tokens []token) bool {
	depth := 0
	for _, t := range tokens {
		switch {
		case t.kind == openToken:
			depth++
		case t.kind == closeToken:
			depth = max(depth-1, 0)
		case depth > 0 && isComparison(t.text):
			return true
		}
	}
	return false
}

func (p parser) parseTokens(tokens []token) (Filter, error) {
	if len(tokens) > maxTokens {
		return nil, tokens[maxTokens].fail(errTooManyTerms)
	}
	p.tokens = tokens
	f, err := p.parseOr()
	if err == nil && p.at < len(tokens) {
		return nil, tokens[p.at].fail(errors.New("it closes no group; add the ( that is missing, or put the text that has it in double quotes"))
	}
	return f, err
}

var (
	errTooManyTerms = fmt.Errorf("a search may have %d terms; join values with commas, as in principal=ana,ben", MaxTerms)
	errTooDeep      = fmt.Errorf("parentheses may nest %d deep", MaxDepth)
)

// accept moves past the next token if it is of a kind.
func (p *parser) accept(kind tokenKind) bool {
	found := p.sees(kind)
	if found {
		p.at++
	}
	return found
}

func (p *parser) sees(kind tokenKind) bool {
	return p.at < len(p.tokens) && p.tokens[p.at].kind == kind
}

func (p *parser) seesOperand() bool {
	return p.sees(termToken) || p.sees(openToken) || p.sees(notToken)
}

func (p *parser) parseOr() (Filter, error) {
	var operands []Filter
	for more := true; more; more = p.accept(orToken) {
		operand, err := p.parseAnd()
		if err != nil {
			return nil, err
		}
		operands = append(operands, operand)
	}
	return anyOf(operands...), nil
}

func (p *parser) parseAnd() (all Filter, err error) {
	for more := true; more; more = p.accept(andToken) || p.seesOperand() {
		negated := false
		for p.accept(notToken) {
			negated = !negated
		}
		operand, err := p.parseOperand()
		if err != nil {
			return nil, err
		}
		if negated {
			operand = negate(operand)
		}
		all = append(all, operand...)
	}
	return all, nil
}

func (p *parser) parseOperand() (Filter, error) {
	if !p.seesOperand() {
		return nil, p.missingOperand()
	}
	next := p.tokens[p.at]
	p.at++
	if next.kind == termToken {
		return p.parseLeaves(next)
	}
	p.depth++
	if p.depth > MaxDepth {
		return nil, next.fail(errTooDeep)
	}
	inside, err := p.parseOr()
	if err == nil && !p.accept(closeToken) {
		return nil, next.fail(errors.New("it is not closed; add the ) that is missing, or put the text that has it in double quotes"))
	}
	p.depth--
	return inside, err
}

func (p *parser) missingOperand() error {
	culprit, side := p.tokens[max(p.at-1, 0)], "after"
	if p.at == 0 || culprit.kind == openToken && (p.sees(orToken) || p.sees(andToken)) {
		culprit, side = p.tokens[p.at], "before"
	}
	return culprit.fail(fmt.Errorf("a term is missing %s it; to search for it as text, put it in double quotes", side))
}

// parseLeaves reads the term token that was just passed.
func (p *parser) parseLeaves(t token) (Filter, error) {
	f, err := p.parseTerm(t.text)
	leaves := f.size()
	p.terms += leaves
	switch {
	case err != nil:
		return nil, t.fail(err)
	case p.terms > MaxTerms:
		return nil, t.fail(errTooManyTerms)
	case leaves > 1 && p.depth == MaxDepth: // printed, it is a group of its own
		return nil, t.fail(errTooDeep)
	}
	followsOperand := p.at > 1 && (p.tokens[p.at-2].kind == termToken || p.tokens[p.at-2].kind == closeToken)
	precedesOperand := p.seesOperand() && (!p.sees(termToken) || !isProse(t.text, p.tokens[p.at].text))
	for leaf := range f.Leaves() {
		leaf.slip = slipIn(leaf, t.text, followsOperand, precedesOperand)
	}
	return f, nil
}
