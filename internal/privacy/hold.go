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

func answer(yes bool) Answer {
	if yes {
		return Yes
	}
	return No
}

// A HoldMatcher compares a hold's terms with the clear values of records. Unlike a search,
// it answers No only if that is certain, since a No lets a record or a key be destroyed.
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
	result := Yes
	for i := 0; i < len(m.terms) && result != No; i++ {
		c.term = &m.terms[i]
		result = min(result, c.match(stored, revealed))
	}
	return result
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
		found = answer(!c.term.Path.Each(stored, func(v jsonx.Value) bool { return !c.term.Accepts(v) }))
	}
	if slices.ContainsFunc(c.term.Patterns, func(p filter.Pattern) bool { return !c.asksForMarker(p) }) {
		found = max(found, c.follow(c.term.Path, revealed))
	}
	if c.term.Operator == filter.NotEqual {
		return Yes - found
	}
	return found
}

func (c *comparison) matchWord(stored, revealed jsonx.Value) Answer {
	if c.term.Match(c.blank(revealed)) || c.ContainsMarker([]byte(c.term.String())) && c.term.Match(stored) {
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
			if named != No {
				found = max(found, min(named, c.follow(path[1:], member)))
			}
		}
	}
	return found
}

func (c *comparison) acceptsHidden(v jsonx.Value) Answer {
	if c.term.Operator != filter.Equal && c.term.Operator != filter.NotEqual {
		return Unsure
	}
	version, digested := digestVersion(v.Bytes())
	found, sameVersion, otherVersion := No, false, false
	for _, pattern := range c.term.Patterns {
		text, exact := pattern.Literal()
		asked, asksForDigest := digestVersion([]byte(text))
		switch {
		case pattern.String() == "*", exact && text == v.Text():
			return Yes
		case !exact:
			found = max(found, Unsure)
		case digested && asksForDigest:
			sameVersion, otherVersion = sameVersion || asked == version, otherVersion || asked != version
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
