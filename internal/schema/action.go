package schema

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/record"
)

// An action is a name, or a family of names, with a rule for each version.
type action struct {
	name  string
	parts [][]byte // what stands between the stars
	rules []*rule  // lowest version first
}

func newAction(name string) *action {
	return &action{name: name, parts: bytes.Split([]byte(name), []byte("*"))}
}

func (a *action) isFamily() bool { return len(a.parts) > 1 }

func (a *action) matches(name []byte) bool {
	last := len(a.parts) - 1
	rest, ok := bytes.CutPrefix(name, a.parts[0])
	for n := 1; ok && n < last; n++ {
		_, rest, ok = bytes.Cut(rest, a.parts[n])
	}
	return ok && bytes.HasSuffix(rest, a.parts[last])
}

// ruleFor returns the rule for an event's version, or nil.
func (a *action) ruleFor(version int64) *rule {
	for _, r := range a.rules {
		if r.version == version {
			return r
		}
	}
	if lowest := a.rules[0]; version == 0 || lowest.version == 0 {
		return lowest
	}
	return nil
}

func (a *action) unknownVersion(name []byte) record.Problem {
	versions := make([]string, len(a.rules))
	for i, r := range a.rules {
		versions[i] = strconv.FormatInt(r.version, 10)
	}
	return record.Problem{
		Path:    "action_version",
		Message: fmt.Sprintf("%s has no such version; it has %s", displayName(string(name)), strings.Join(versions, ", ")),
	}
}

// find returns the action of that exact name, or else the most specific family that
// matches it, or nil.
func (c *Checker) find(name []byte) *action {
	if a := c.actions[string(name)]; a != nil && !a.isFamily() {
		return a
	}
	for _, family := range c.families {
		if family.matches(name) {
			return family
		}
	}
	return nil
}

func (c *Checker) unknownAction(name []byte) record.Problem {
	message := fmt.Sprintf("%s is not in the catalog %s", displayName(string(name)), strings.Join(c.names, " or "))
	if near := c.nearestAction(string(name)); near != "" {
		message += "; did you mean " + near + "?"
	}
	return record.Problem{Path: "action", Message: message}
}

func (c *Checker) nearestAction(name string) string {
	if near := field.Nearest(name, c.exact); near != "" {
		return near
	}
	for _, family := range slices.Backward(c.families) { // the widest first
		if start := string(family.parts[0]); start != "" && field.Nearest(name[:min(len(name), len(start))], []string{start}) != "" {
			return family.name
		}
	}
	return ""
}

// displayName makes a name from an event safe for a message. A long name is left out
// rather than cut, since half of a secret would no longer be recognised and redacted.
func displayName(name string) string {
	const maxLength = 128
	if len(name) > maxLength {
		return "(a long name)"
	}
	return printable.Text(name)
}
