package schema

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// importedPrefix starts the actions that another log recorded about itself.
const importedPrefix = "imported." + line.SystemPrefix

// maxUnexpectedFields bounds the undeclared fields, and the forbidden ones, that are
// named: their number is up to the sender.
const maxUnexpectedFields = 64

// Check validates an encoded event, a [line.Draft.Body], and reports whether its type is
// best effort. No problem quotes a value, apart from the action.
func (c *Checker) Check(body jsonx.Value) (bestEffort bool, problems []record.Problem) {
	name, version := identify(body)
	if bytes.HasPrefix(name, []byte(importedPrefix)) {
		return false, nil
	}
	a := c.find(name)
	if a == nil {
		return false, []record.Problem{c.unknownAction(name)}
	}
	r := a.ruleFor(version)
	if r == nil {
		return false, []record.Problem{a.unknownVersion(name)}
	}
	problems = r.check(unwrap(body))
	if problems != nil && a.isFamily() {
		if near := field.Nearest(string(name), c.exact); near != "" {
			message := fmt.Sprintf("%s was taken for one of %s; did you mean %s?", displayName(string(name)), a.name, near)
			problems = slices.Insert(problems, 0, record.Problem{Path: "action", Message: message})
		}
	}
	return r.bestEffort, problems
}

// identify returns an event's action and version.
func identify(body jsonx.Value) (action []byte, version int64) {
	for name, value := range body.Members() {
		switch string(name) {
		case `"action"`:
			action = value.Bytes()
		case `"action_version"`:
			version, _ = value.Int()
		case `"detail"`: // it stands after both, and is most of the event
			if action != nil {
				return action, version
			}
		}
	}
	return action, version
}

// unwrap gives a record of another auditseal log its first detail back, so that
// one catalog serves an application and the collectors behind it.
func unwrap(body jsonx.Value) jsonx.Value {
	if !bytes.HasSuffix(body, []byte(`,"format":"auditseal"}`)) {
		return body
	}
	inner := body
	for string(inner.Get("format")) == `"auditseal"` && isRecord(inner.Get("detail")) {
		inner = inner.Get("detail")
	}
	event := body.Without("detail")
	if detail := inner.Get("detail"); detail != nil {
		event = append(append(jsonx.AppendName(event[:len(event)-1], "detail"), detail...), '}')
	}
	return event
}

func isRecord(v jsonx.Value) bool {
	for name := range v.Members() {
		if !slices.Contains(field.RecordKeys, name.Text()) {
			return false
		}
	}
	return v.Kind() == jsonx.Object
}

// An eventCheck is the check of one event.
type eventCheck struct {
	rule            *rule
	undeclaredCount int
	problems        []record.Problem
}

func (r *rule) check(event jsonx.Value) []record.Problem {
	var buffer [64]bool
	present := buffer[:]
	if len(r.required) > len(buffer) {
		present = make([]bool, len(r.required))
	}
	in := eventCheck{rule: r}
	in.object(r.root, event, present)
	for n, paths := range r.required {
		if !present[n] {
			in.missing(paths, event)
		}
	}
	for _, path := range r.forbidden.Find(event, maxUnexpectedFields) {
		in.add(path, "is forbidden in "+r.source())
	}
	return in.problems
}

func (r *rule) source() string { return r.label() + " (catalog " + r.catalog + ")" }

func (in *eventCheck) add(path field.Path, message string) {
	safe := make(field.Path, len(path))
	for i, name := range path {
		safe[i] = displayName(name)
	}
	in.problems = append(in.problems, record.Problem{Path: safe.String(), Message: message})
}

// object checks an object's members against the children of parent, and marks in present
// the required fields that it finds.
func (in *eventCheck) object(parent *node, object jsonx.Value, present []bool) {
	for name, value := range object.Members() {
		n := parent.children[string(name.Bytes())]
		switch {
		case value.Kind() == jsonx.Null:
		case n == nil:
			if parent.closed {
				in.undeclared(parent, name.Text())
			}
		case !n.isAnonymous(value):
			if n.requirement >= 0 {
				present[n.requirement] = true
			}
			if message := n.checkValue(value); message != "" {
				in.add(n.path, message)
			} else if n.closed || n.children != nil {
				in.object(n, value, present)
			}
		}
	}
}

func (in *eventCheck) undeclared(parent *node, name string) {
	in.undeclaredCount++
	if in.undeclaredCount > maxUnexpectedFields {
		if in.undeclaredCount == maxUnexpectedFields+1 {
			in.add(field.Path{"detail"}, "has more fields that are not declared")
		}
		return
	}
	path := slices.Concat(parent.path, field.Path{name})
	if in.rule.forbidden.Covers(path) {
		return // it is reported as that
	}
	message := "is not declared for " + in.rule.source()
	if near := field.Nearest(name, slices.Sorted(maps.Keys(parent.children))); near != "" {
		message += "; did you mean " + near + "?"
	}
	in.add(path, message)
}

// missing reports a required field that is at none of its paths.
func (in *eventCheck) missing(paths []field.Path, event jsonx.Value) {
	path, message := paths[0], "is required by "+in.rule.source()
	if len(paths) > 1 {
		others := make([]string, len(paths)-1)
		for i, other := range paths[1:] {
			others[i] = other.String()
		}
		message += ", unless there is " + strings.Join(others, " or ")
	}
	if path[0] == "principal" {
		message += "; anonymous does not count"
	}
	if near := in.rule.lookalike(path, event); near != "" {
		message += "; is " + near + " meant to be it?"
	}
	in.add(path, message)
}

// lookalike returns an undeclared field of detail that may be the one missing
// at path: misspelled, or put in detail when it belongs at the top.
func (r *rule) lookalike(path field.Path, event jsonx.Value) string {
	parent := path[:len(path)-1]
	if len(parent) == 0 {
		parent = field.Path{"detail"}
	}
	n := r.root
	for _, name := range parent {
		if n = n.children[name]; n == nil {
			n = new(node)
		}
	}
	var undeclared []string
	for name, value := range event.Get(parent...).Members() {
		if text := name.Text(); len(undeclared) < 1024 && displayName(text) == text && n.children[text] == nil && value.Kind() != jsonx.Null {
			undeclared = append(undeclared, text)
		}
	}
	if near := field.Nearest(path[len(path)-1], undeclared); near != "" {
		return slices.Concat(parent, field.Path{near}).String()
	}
	return ""
}
