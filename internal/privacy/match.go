package privacy

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// ErrNotAllowed is the error of a [Reader] without keys.
var ErrNotAllowed = fmt.Errorf("%w without the permission to reveal", ErrUnreadable)

// A Reader is what a search knows about protected values.
type Reader struct {
	Scheme
	// Keys is nil if the searcher may not see them.
	Keys *Revealer
}

// Match tests a stored line against a filter, going by the clear values. If a
// term that decides the answer falls on a value that cannot be read, the error
// wraps [ErrUnreadable].
func (r Reader) Match(terms filter.Filter, stored jsonx.Value) (bool, error) {
	if len(terms) == 0 || !r.ContainsMarker(stored) {
		return terms.Match(stored), nil
	}
	var needClear []*filter.Term
	var protectedAt field.Path
	for i := range terms {
		term := &terms[i]
		if term.Operator == filter.Word {
			needClear = append(needClear, term)
			continue
		}
		matches := term.Match(stored)
		// A pseudonym can be searched for as it is, and so can the presence of a field.
		settled := matches != (term.Operator == filter.NotEqual) && r.matchesStoredForm(term)
		var at field.Path
		if !settled {
			at = r.protectedPart(term, stored)
		}
		if at != nil {
			needClear = append(needClear, term)
			if protectedAt == nil {
				protectedAt = at
			}
		} else if !matches {
			return false, nil
		}
	}
	if len(needClear) == 0 {
		return true, nil
	}
	revealed, err := r.reveal(stored)
	if err != nil {
		revealed = r.blank(stored)
	}
	// A searcher without keys searches only what is in the clear. One with keys must learn that some are damaged.
	damaged := err != nil && r.Keys != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission)
	for _, term := range needClear {
		switch {
		case err != nil && term.Operator != filter.Word:
			return false, fmt.Errorf("%s is protected, and %w", protectedAt, err)
		case damaged && !term.Match(revealed):
			return false, err
		case !term.Match(revealed):
			return false, nil
		}
	}
	return true, nil
}

func (r Reader) reveal(stored jsonx.Value) (jsonx.Value, error) {
	if r.Keys == nil {
		return nil, ErrNotAllowed
	}
	return r.Keys.Reveal(stored)
}

// Show returns a line with its protected values in the clear. If that changes
// it, it loses its nonce, its hash and its signature.
func (r Reader) Show(stored jsonx.Value) (jsonx.Value, error) {
	if !r.ContainsMarker(stored) {
		return stored, nil
	}
	revealed, err := r.reveal(stored)
	if err != nil || bytes.Equal(revealed, stored) {
		return revealed, err
	}
	return sensitive.WithoutSeal(revealed), nil
}

// blank empties the protected values, in whose random text a word could match by chance.
func (s Scheme) blank(stored jsonx.Value) jsonx.Value {
	rewriter := jsonx.Rewriter{Value: func(_ []string, v jsonx.Value) jsonx.Value {
		if s.IsMarker(v) {
			return jsonx.Value(`""`)
		}
		return nil
	}}
	return rewriter.Rewrite(nil, stored)
}

// matchesStoredForm reports whether a term asks for a pseudonym or for the mere presence
// of a field. Neither needs decryption.
func (r Reader) matchesStoredForm(term *filter.Term) bool {
	return slices.ContainsFunc(term.Patterns, func(p filter.Pattern) bool { return p.String() == "*" || r.asksForMarker(p) })
}

// asksForMarker reports whether a pattern is for a pseudonym or an envelope as it is stored.
func (s Scheme) asksForMarker(p filter.Pattern) bool {
	start, _ := p.Literal()
	return s.ContainsMarker([]byte(start))
}

// protectedPart returns the start of a term's path up to where it meets something protected,
// or nil if it does not. The record has that much in the clear, so an error may quote it.
func (r Reader) protectedPart(term *filter.Term, stored jsonx.Value) field.Path {
	if !slices.ContainsFunc(term.Patterns, func(p filter.Pattern) bool { return !r.asksForMarker(p) }) {
		return nil // it asks for pseudonyms only
	}
	for length := len(term.Path); length > 0; length-- {
		found := false
		protected := !term.Path[:length].Each(stored, func(v jsonx.Value) bool {
			found = true
			if length < len(term.Path) {
				return !r.hidesMembers(v)
			}
			return !r.IsMarker(v) && (v.Kind() != jsonx.Array || !r.ContainsMarker(v))
		})
		if protected {
			return term.Path[:length]
		}
		if found && length == len(term.Path) {
			break
		}
	}
	return nil
}

// HidesPath reports whether a path that a record lacks may lead through a protected value
// or member name.
func (s Scheme) HidesPath(path field.Path, stored jsonx.Value) bool {
	for length := len(path) - 1; length > 0 && s.ContainsMarker(stored); length-- {
		if !path[:length].Each(stored, func(above jsonx.Value) bool { return !s.hidesMembers(above) }) {
			return true
		}
	}
	return false
}

// hidesMembers reports whether a path that goes on from v may lead through something protected.
func (s Scheme) hidesMembers(v jsonx.Value) bool {
	switch v.Kind() {
	case jsonx.Object:
		for name := range v.Members() {
			if s.IsMarker(name) {
				return true
			}
		}
	case jsonx.Array:
		for _, element := range v.Elements() {
			if element.Kind() != jsonx.String && s.hidesMembers(element) {
				return true
			}
		}
	default:
	}
	return s.IsMarker(v)
}
