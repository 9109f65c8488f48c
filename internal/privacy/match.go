package privacy

import (
	"bytes"
	"cmp"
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
// term that decides the answer falls on a value that cannot be read, under OR and NOT
// too, the error wraps [ErrUnreadable].
//
// A bare word and a term for any depth name no one value. For a searcher without keys they
// search what is in the clear. So no answer depends on a value that the searcher may not see.
func (r Reader) Match(terms filter.Filter, stored jsonx.Value) (bool, error) {
	if len(terms) == 0 || !r.ContainsMarker(stored) {
		return terms.Match(stored), nil
	}
	// Decrypting is slow, so first see whether the rest settles it.
	if result := terms.Decide(func(term *filter.Term) Answer { return r.matchStored(term, stored) }); result != Unsure {
		return result == Yes, nil
	}
	revealed, err := r.reveal(stored)
	var unreadable error
	result := terms.Decide(func(term *filter.Term) Answer {
		if settled := r.matchStored(term, stored); settled != Unsure {
			return settled
		}
		if err == nil {
			return answer(term.Match(revealed))
		}
		result, why := r.matchUnreadable(term, stored, err)
		unreadable = cmp.Or(unreadable, why)
		return result
	})
	if result == Unsure {
		return false, unreadable
	}
	return result == Yes, nil
}

// matchStored tests a leaf without keys. It is Unsure if the leaf needs a protected value.
func (r Reader) matchStored(term *filter.Term, stored jsonx.Value) Answer {
	if term.Operator == filter.Word {
		return Unsure
	}
	matches := term.Match(stored)
	switch {
	// A pseudonym can be searched for as it is, and so can the presence of a field.
	case matches != (term.Operator == filter.NotEqual) && r.matchesStoredForm(term), r.asksOnlyForMarkers(term):
	case term.AnyDepth, r.protectedPart(term, stored) != nil:
		return Unsure
	}
	return answer(matches)
}

// matchUnreadable tests a leaf that needs protected values, which cannot be read because of
// cause. With Unsure it returns the error for the searcher.
func (r Reader) matchUnreadable(term *filter.Term, stored jsonx.Value, cause error) (Answer, error) {
	if at := r.protectedPart(term, stored); at != nil {
		return Unsure, fmt.Errorf("%s is protected, and %w", at, cause)
	}
	var found bool
	if term.Operator == filter.Word {
		found = term.Match(r.blank(stored))
	} else {
		found = !term.EachValue(stored, func(v jsonx.Value) bool { return r.IsMarker(v) || !term.Accepts(v) })
	}
	// A searcher with keys must learn that some are damaged.
	if !found && r.Keys != nil && !errors.Is(cause, fs.ErrNotExist) && !errors.Is(cause, fs.ErrPermission) {
		return Unsure, cause
	}
	return answer(found != (term.Operator == filter.NotEqual)), nil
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

func (s Scheme) asksOnlyForMarkers(term *filter.Term) bool {
	return !slices.ContainsFunc(term.Patterns, func(p filter.Pattern) bool { return !s.asksForMarker(p) })
}

// protectedPart returns the start of a term's path up to where it meets something protected,
// or nil if it does not. The record has that much in the clear, so an error may quote it.
func (r Reader) protectedPart(term *filter.Term, stored jsonx.Value) field.Path {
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
