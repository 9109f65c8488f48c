package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/schema/forbid"
	"github.com/auditseal/auditseal/record"
)

// Check reports every mistake in the catalog itself, one a line.
func (c *Catalog) Check() error { return c.check(strings.TrimSpace("catalog " + c.Name)) }

// A checker collects the mistakes of one catalog.
type checker struct {
	where string
	errs  []error
}

func (r *checker) addf(format string, args ...any) {
	r.errs = append(r.errs, fmt.Errorf("%s: %s", r.where, fmt.Sprintf(format, args...)))
}

// check is Check with source at the start of each message.
func (c *Catalog) check(source string) error {
	r := checker{where: source}
	if c.Name == "" {
		r.addf("it needs a name")
	}
	if len(c.Events) == 0 {
		r.addf("it has no event types, so it would refuse every event; add an [[event]]")
	}
	shared := r.scope(scope{}, slices.Concat(c.Required, c.Optional), c.Forbidden)
	defined := make(map[string]bool)
	for n, event := range c.Events {
		label := cmp.Or(event.Name, "number "+strconv.Itoa(n+1))
		if event.Version != 0 {
			label += " version " + strconv.FormatInt(event.Version, 10)
		}
		r.where = source + ": event " + label
		switch {
		case event.Name == "":
			r.addf("it needs a name")
		case event.Name != strings.TrimSpace(event.Name) || !utf8.ValidString(event.Name):
			r.addf("the name %q has white space around it, or broken text", event.Name)
		case line.IsSystemAction(strings.TrimPrefix(event.Name, "imported.")):
			r.addf("that name belongs to the log itself, whose events need no catalog")
		case defined[label]:
			r.addf("it is defined twice; remove one, or give it another version")
		}
		defined[label] = true
		if event.Version < 0 {
			r.addf("a version cannot be negative")
		}
		r.scope(shared, slices.Concat(event.Required, event.Optional), event.Forbidden)
	}
	return errors.Join(r.errs...)
}

// A scope is what a catalog, or one of its event types, declares and forbids.
type scope struct {
	declared  []declaration
	forbidden []field.Path
}

type declaration struct {
	path field.Path
	kind Type
}

// scope checks what is added to outer, which has been checked already.
func (r *checker) scope(outer scope, fields []Field, forbidden []string) scope {
	s := scope{slices.Clone(outer.declared), slices.Clone(outer.forbidden)}
	for _, text := range forbidden {
		switch path := r.path(text); {
		case path == nil:
		case slices.Contains([]string{"event_id", "ts", "action", "outcome"}, path[0]):
			r.addf("%s cannot be forbidden: every event has it", path)
		default:
			s.forbidden = append(s.forbidden, path)
		}
	}
	for _, f := range fields {
		for _, added := range r.field(f) {
			for _, earlier := range s.declared {
				r.compare(earlier, added)
			}
			s.declared = append(s.declared, added)
		}
	}
	banned, reported := forbid.New(s.forbidden), forbid.New(outer.forbidden)
	for n, d := range s.declared {
		if banned.Covers(d.path) && (n >= len(outer.declared) || !reported.Covers(d.path)) {
			r.addf("%s is both declared and forbidden", d.path)
		}
	}
	return s
}

// compare reports a conflict between two declarations.
func (r *checker) compare(a, b declaration) {
	if len(a.path) > len(b.path) {
		a, b = b, a
	}
	switch {
	case !slices.Equal(a.path, b.path[:len(a.path)]):
	case len(a.path) == len(b.path):
		r.addf("%s is declared twice", a.path)
	case a.kind != "" && a.kind != Object:
		r.addf("%s lies inside %s, which is no object", b.path, a.path)
	}
}

// field checks one field, and returns a declaration for each of its paths.
func (r *checker) field(f Field) (declared []declaration) {
	known := []string{string(String), string(Integer), string(Number), string(Boolean), string(Array), string(Object)}
	if f.Type != "" && !slices.Contains(known, string(f.Type)) {
		r.addf("%s: there is no type %q; the types are %s", f.Path, f.Type, strings.Join(known, ", "))
		f.Type, f.Values = "", nil
	}
	if len(f.Values) > 0 {
		f.Type = cmp.Or(f.Type, String)
	}
	if len(f.Values) > 0 && f.Type != String && f.Type != Integer && f.Type != Array {
		r.addf("%s: only a string, an integer or an array can list values", f.Path)
	}
	for _, value := range f.Values {
		if n, _ := strconv.ParseInt(value, 10, 64); f.Type == Integer && strconv.FormatInt(n, 10) != value {
			r.addf("%s: the value %q is not a plain integer", f.Path, value)
		}
		if f.Path == "outcome" && !record.Outcome(value).Valid() {
			r.addf("outcome: %q is not one of success, failure, denied, unknown", value)
		}
	}
	for _, text := range slices.Concat([]string{f.Path}, f.Or) {
		path := r.path(text)
		if path == nil {
			continue
		}
		if fixed := fixedType(path); fixed != "" && f.Type != "" && f.Type != fixed {
			r.addf("%s always has the type %s", path, fixed)
		}
		declared = append(declared, declaration{path, f.Type})
	}
	return declared
}

// fixedPaths are all that a caller can set outside detail.
var fixedPaths = slices.Concat(field.CallerKeys,
	[]string{"presenter.kind", "presenter.id", "policy.generation", "policy.decision", "policy.matches"})

// path parses a field's path. If it is not valid, it reports that and returns nil.
func (r *checker) path(text string) field.Path {
	if text == "" {
		r.addf("a field has no path")
		return nil
	}
	path, err := field.ParsePath(text)
	if err != nil {
		r.addf("%s: %v", text, err)
		return nil
	}
	if path[0] != "detail" && !slices.Contains(fixedPaths, path.String()) {
		if near := field.Nearest(text, fixedPaths); near != "" {
			r.addf("%s is not a field that a caller sets; did you mean %s, or detail.%[1]s?", text, near)
		} else {
			r.addf("%s is not a field that a caller sets; an application's own are under detail, as in detail.%[1]s", text)
		}
		return nil
	}
	// Such a path is most likely a slip, and as a forbidden one it would silently never match.
	if bare, _ := field.IndexAny(text, "*[] \t"); bare >= 0 {
		r.addf("%s: a path has no wildcards, brackets or spaces; put a name that holds one in double quotes", text)
		return nil
	}
	return path
}

// fixedType returns the type that the record format gives a path, if it does.
func fixedType(path field.Path) Type {
	switch path.String() {
	case "action_version", "policy.generation":
		return Integer
	case "authenticated_by", "approvers", "policy.matches":
		return Array
	case "presenter", "policy", "detail":
		return Object
	}
	if path[0] == "detail" {
		return ""
	}
	return String
}
