// Package schema validates events against catalogs, and renders a catalog as Markdown or
// as JSON Schema. The public package catalog defines catalogs; [New] compiles them into a
// [Checker], which the log consults before it accepts an event.
package schema

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/catalog"
)

// A Checker validates events against a set of catalogs. It never changes, so any goroutine
// may use it.
type Checker struct {
	actions  map[string]*action
	families []*action // in the order in which they are tried
	exact    []string  // the other actions' names, sorted
	names    []string
	hash     string
	segments map[string]bool // of every declared or forbidden path
}

// New checks the catalogs and compiles them. It keeps no reference to them.
func New(catalogs ...*catalog.Catalog) (*Checker, error) {
	if len(catalogs) == 0 || slices.Contains(catalogs, nil) {
		return nil, errors.New("a catalog is nil or missing")
	}
	var errs []error
	for _, source := range catalogs {
		errs = append(errs, source.Check())
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	c := &Checker{actions: make(map[string]*action), segments: make(map[string]bool)}
	var statements []string
	for _, source := range catalogs {
		c.names = append(c.names, source.Name)
		for _, event := range source.Events {
			r := compile(source, event)
			c.addSegments(source, event)
			errs = append(errs, c.add(r))
			statements = append(statements, r.canonical+canonicalDescriptions(source, event))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	c.order()
	sum := sha256.Sum256([]byte(strings.Join(sortedSet(statements), "\n")))
	c.names, c.hash = sortedSet(c.names), hex.EncodeToString(sum[:])
	return c, nil
}

// Hash returns the hex SHA-256 of what the catalogs say. Comments, white space
// and the order of anything do not change it.
func (c *Checker) Hash() string { return c.hash }

// Names returns the catalogs' names, sorted.
func (c *Checker) Names() []string { return slices.Clone(c.names) }

// Mentions reports whether a path in the catalogs has a name in it. c may be nil.
func (c *Checker) Mentions(name string) bool { return c != nil && c.segments[name] }

func (c *Checker) addSegments(source *catalog.Catalog, event catalog.EventType) {
	texts := slices.Concat(source.Forbidden, event.Forbidden)
	for _, f := range slices.Concat(source.Required, source.Optional, event.Required, event.Optional) {
		texts = append(append(texts, f.Path), f.Or...)
	}
	for _, name := range slices.Concat(parsePaths(texts)...) {
		c.segments[name] = true
	}
}

// add registers a rule. Two catalogs may define the same version of an action only if they
// agree.
func (c *Checker) add(r *rule) error {
	a := c.actions[r.name]
	if a == nil {
		a = newAction(r.name)
		c.actions[r.name] = a
	}
	at, defined := slices.BinarySearchFunc(a.rules, r, func(x, y *rule) int { return cmp.Compare(x.version, y.version) })
	if !defined {
		a.rules = slices.Insert(a.rules, at, r)
	} else if other := a.rules[at]; other.canonical != r.canonical {
		return fmt.Errorf("the catalogs %s and %s define %s differently; rename one, or give it another version",
			other.catalog, r.catalog, r.label())
	}
	return nil
}

// order fills exact and families. The family with the most literal characters is tried
// first.
func (c *Checker) order() {
	for _, name := range slices.Sorted(maps.Keys(c.actions)) {
		if strings.Contains(name, "*") {
			c.families = append(c.families, c.actions[name])
		} else {
			c.exact = append(c.exact, name)
		}
	}
	literal := func(a *action) int { return len(a.name) - strings.Count(a.name, "*") }
	slices.SortStableFunc(c.families, func(a, b *action) int { return literal(b) - literal(a) })
}

// canonicalDescriptions returns an event type's descriptions as text that does not depend
// on order or white space, for the hash.
func canonicalDescriptions(source *catalog.Catalog, event catalog.EventType) string {
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	var fields []string
	for _, f := range slices.Concat(source.Required, source.Optional, event.Required, event.Optional) {
		if f.Description != "" {
			fields = append(fields, parsePath(f.Path).String()+" "+words(f.Description))
		}
	}
	return fmt.Sprintf(" %q %q %q %q", source.Name, words(source.Description), words(event.Description), sortedSet(fields))
}

func sortedSet(texts []string) []string { return slices.Compact(slices.Sorted(slices.Values(texts))) }
