package schema

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/schema/forbid"
)

// A rule is a compiled event type, with what its catalog says of all events.
type rule struct {
	catalog, name string
	description   string
	version       int64
	bestEffort    bool

	root      *node
	required  [][]field.Path // for each required field, the places where it may stand
	forbidden *forbid.Set
	// canonical is the rule as text that does not depend on the order in which
	// it was written. It is part of [Checker.Hash], which logs record.
	canonical string
}

// A node is a declared field, or an object on the way to one.
type node struct {
	path        field.Path
	kind        catalog.Type
	values      []string
	description string
	declared    bool
	requirement int // the position in rule.required, or -1
	children    map[string]*node
	closed      bool // it may hold only its children
}

func compile(source *catalog.Catalog, event catalog.EventType) *rule {
	r := &rule{
		catalog: source.Name, name: event.Name, description: event.Description,
		version: event.Version, bestEffort: event.BestEffort, root: &node{requirement: -1},
	}
	var fields []string
	for _, f := range slices.Concat(source.Required, event.Required) {
		fields = append(fields, r.declare(f, true))
	}
	for _, f := range slices.Concat(source.Optional, event.Optional) {
		fields = append(fields, r.declare(f, false))
	}
	if source.Closed {
		r.root.findOrCreate(field.Path{"detail"}).close()
	}
	r.forbidden = forbid.New(parsePaths(slices.Concat(source.Forbidden, event.Forbidden)))
	r.canonical = fmt.Sprintf("%q %d %t %t %q %q %q",
		r.name, r.version, r.bestEffort, source.Closed, sortedSet(fields), r.forbidden.Fixed, r.forbidden.Loose)
	return r
}

// declare adds a field and returns its canonical text.
func (r *rule) declare(f catalog.Field, required bool) string {
	if len(f.Values) > 0 {
		f.Type = cmp.Or(f.Type, catalog.String)
	}
	paths := parsePaths(slices.Concat([]string{f.Path}, f.Or))
	for _, path := range paths {
		n := r.root.findOrCreate(path)
		n.declared, n.kind, n.values, n.description = true, cmp.Or(f.Type, n.kind), slices.Clone(f.Values), f.Description
		if required {
			n.requirement = len(r.required)
		}
	}
	if required {
		r.required = append(r.required, paths)
	}
	sorted := slices.SortedFunc(slices.Values(paths), slices.Compare)
	return fmt.Sprintf("%t %q %s %q", required, sorted, f.Type, sortedSet(f.Values))
}

// findOrCreate returns the node at path, and makes those that are missing.
func (n *node) findOrCreate(path field.Path) *node {
	for depth, name := range path {
		if n.children == nil {
			n.kind, n.children = catalog.Object, make(map[string]*node)
		}
		if n.children[name] == nil {
			n.children[name] = &node{path: slices.Clip(path[:depth+1]), requirement: -1}
		}
		n = n.children[name]
	}
	return n
}

// close makes n and the objects below it refuse undeclared members. An object that is
// declared without any members stays open.
func (n *node) close() {
	n.closed = !n.declared || len(n.children) > 0
	for _, child := range n.children {
		child.close()
	}
}

func (r *rule) label() string {
	if r.version == 0 {
		return r.name
	}
	return r.name + " version " + strconv.FormatInt(r.version, 10)
}

func parsePath(text string) field.Path {
	path, _ := field.ParsePath(text) // the catalog has been checked
	return path
}

func parsePaths(texts []string) []field.Path {
	paths := make([]field.Path, len(texts))
	for i, text := range texts {
		paths[i] = parsePath(text)
	}
	return paths
}
