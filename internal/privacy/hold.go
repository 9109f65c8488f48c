package privacy

import (
	"bytes"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// An Answer says whether a record meets some terms.
type Answer = filter.Answer

// The answers.
const (
	No     = filter.No
	Unsure = filter.Unsure
	Yes    = filter.Yes
)

func answer(yes bool) Answer {
	if yes {
		return Yes
	}
	return No
}

// A HoldMatcher compares a hold's terms with the clear values of records. Unlike a search,
// it answers No only if that is certain, since a No lets a record or a key be destroyed.
// NOT turns a Yes into a No, so a Yes for one term must be as certain.
type HoldMatcher struct {
	keys    *Revealer
	terms   filter.Filter
	digests map[int]*DigestKey // the sound ones, by version
}

// NewHoldMatcher returns a matcher for the records of the log in fsys. keys is nil where
// there are none, as on a mirror.
func NewHoldMatcher(keys *Revealer, fsys fs.FS, terms filter.Filter) *HoldMatcher {
	m := &HoldMatcher{keys: keys, terms: terms, digests: map[int]*DigestKey{}}
	if fsys != nil {
		sound, _ := ReadDigestKeys(fsys) // a key that is missing gives Unsure
		for _, key := range sound {
			m.digests[key.Version] = key
		}
	}
	return m
}

// Match reports whether a stored line meets every term. It is Unsure if that depends on a
// value that cannot be decrypted, or on a digest that cannot be compared.
func (m *HoldMatcher) Match(stored jsonx.Value) Answer {
	if len(m.terms) == 0 || !bytes.Contains(stored, []byte("protected:1:")) && !bytes.Contains(stored, []byte("hmac-sha256:v")) {
		return answer(m.terms.Match(stored))
	}
	c := comparison{digests: m.digests}
	if m.keys != nil {
		c.Scheme = m.keys.Scheme
	} else {
		c.Scheme = NewScheme(stored.Get("log").Text())
	}
	revealed, _ := c.revealAround(m.keys, stored) // what failed is marked in revealed
	return m.terms.Decide(func(term *filter.Term) Answer {
		c.term = term
		return c.match(stored, revealed)
	})
}

// MatchPart is [HoldMatcher.Match] for a record of which only a part is known. Each leaf
// that the part does not decide is Unsure.
func (m *HoldMatcher) MatchPart(part jsonx.Value, decides func(*filter.Term) bool) Answer {
	return m.terms.Decide(func(term *filter.Term) Answer {
		if !decides(term) {
			return Unsure
		}
		one := HoldMatcher{keys: m.keys, terms: filter.Filter{*term}, digests: m.digests}
		return one.Match(part)
	})
}

// NamesStoredForm reports whether a term quotes a pseudonym, an encrypted value or a digest.
func NamesStoredForm(term filter.Term) bool {
	text := filter.Filter{term}.String()
	return strings.Contains(text, "protected:1:") || strings.Contains(text, "hmac-sha256:v")
}

// A comparison tests one term against a record in which some values are unreadable or
// digested.
type comparison struct {
	Scheme
	digests map[int]*DigestKey
	term    *filter.Term
}

func (c *comparison) match(stored, revealed jsonx.Value) Answer {
	if c.term.Operator == filter.Word {
		return c.matchWord(stored, revealed)
	}
	found := No
	if slices.ContainsFunc(c.term.Patterns, c.asksForMarker) {
		found = answer(!c.term.EachValue(stored, func(v jsonx.Value) bool { return !c.term.Accepts(v) }))
	}
	if !c.asksOnlyForMarkers(c.term) {
		found = max(found, c.follow(c.term.Path, revealed))
	}
	if c.term.Operator == filter.NotEqual {
		return found.Not()
	}
	return found
}

func (c *comparison) matchWord(stored, revealed jsonx.Value) Answer {
	// A word could match the random text of a digest or a marker by chance.
	blank := func(v jsonx.Value) jsonx.Value {
		if c.isHidden(v) || c.IsMarker(v) {
			return jsonx.Value(`""`)
		}
		return nil
	}
	rewriter := jsonx.Rewriter{
		Value: func(_ []string, v jsonx.Value) jsonx.Value { return blank(v) },
		Name:  func(_ []string, name jsonx.Value) (jsonx.Value, string) { return blank(name), "" },
	}
	if c.term.Match(rewriter.Rewrite(nil, revealed)) || NamesStoredForm(*c.term) && c.term.Match(stored) {
		return Yes
	}
	for scalar := range revealed.Scalars() {
		if c.isHidden(scalar) {
			return Unsure
		}
	}
	return No
}

// isHidden reports whether v stands for a value that could be anything.
func (c *comparison) isHidden(v jsonx.Value) bool {
	if v.Kind() != jsonx.String {
		return false
	}
	_, digested := digestVersion(v.Bytes())
	return digested || c.IsMarker(v) && v.Text() == c.unreadable()
}

// follow reports whether the term accepts any value at path below v, as [field.Path.Each]
// finds them.
func (c *comparison) follow(path field.Path, v jsonx.Value) Answer {
	found := No
	switch {
	case c.isHidden(v) && len(path) > 0: // it may stand for an object
		return Unsure
	case len(path) == 0 && c.term.AnyDepth:
		return c.acceptsAnyIn(v)
	case c.isHidden(v):
		return c.acceptsHidden(v)
	case len(path) == 0 && v.Kind() != jsonx.Array:
		return answer(c.term.Accepts(v))
	case v.Kind() == jsonx.Array:
		position := -1
		if len(path) == 0 {
			found = answer(c.term.Accepts(jsonx.Value("[]")))
		} else if n, err := strconv.ParseUint(path[0], 10, 31); err == nil {
			position, path = int(n), path[1:]
		}
		for n, element := range v.Elements() {
			if position < 0 || n == position {
				found = max(found, c.follow(path, element))
			}
		}
	case v.Kind() == jsonx.Object:
		for name, member := range v.Members() {
			named := answer(name.Text() == path[0])
			if named == No && c.isHidden(name) {
				named = c.equalsHidden(name, path[0])
			}
			// protect and digest take another spelling for the same field, so the hold may mean it too.
			if named == No && field.IsSpelling(name.Text(), path[0]) {
				named = Unsure
			}
			if named != No {
				found = max(found, min(named, c.follow(path[1:], member)))
			}
		}
	}
	return found
}

// acceptsAnyIn reports whether a term for any depth accepts a value in v, which lies at its path.
func (c *comparison) acceptsAnyIn(v jsonx.Value) Answer {
	below := filter.Term{AnyDepth: true}
	if len(c.term.Path) > 0 { // only a whole record has fields to leave out
		v = slices.Concat([]byte(`{"":`), v, []byte("}"))
	}
	found := No
	below.EachValue(v, func(inner jsonx.Value) bool {
		if c.isHidden(inner) {
			found = max(found, Unsure, c.acceptsHidden(inner)) // it may stand for an object
		} else {
			found = max(found, answer(c.term.Accepts(inner)))
		}
		return found != Yes
	})
	return found
}

func (c *comparison) acceptsHidden(v jsonx.Value) Answer {
	if c.term.Operator != filter.Equal && c.term.Operator != filter.NotEqual && c.term.Operator != filter.Like {
		return Unsure
	}
	version, digested := digestVersion(v.Bytes())
	found, sameVersion, otherVersion := No, false, false
	for _, pattern := range c.term.Patterns {
		text, exact := pattern.Text()
		_, onlyText := pattern.Literal()
		asked, asksForDigest := digestVersion([]byte(text))
		switch {
		case pattern.String() == "*", exact && text == v.Text():
			return Yes
		case !exact:
			found = max(found, Unsure)
		case digested && asksForDigest:
			sameVersion, otherVersion = sameVersion || asked == version, otherVersion || asked != version
		case !onlyText || c.term.Operator == filter.Like: // a digest can confirm one spelling, but rule out no other
			found = max(found, Unsure, c.equalsHidden(v, text))
		default:
			found = max(found, c.equalsHidden(v, text))
		}
	}
	if otherVersion && !sameVersion { // the key was rotated after the term was made
		return max(found, Unsure)
	}
	return found
}

// equalsHidden reports whether v is the digest of text.
func (c *comparison) equalsHidden(v jsonx.Value, text string) Answer {
	version, digested := digestVersion(v.Bytes())
	if key := c.digests[version]; digested && key != nil {
		return answer(key.Digest([]byte(text)) == v.Text())
	}
	return Unsure
}
