package formats

import (
	"strings"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// An object is a JSON object split into its members, so that many look-ups
// cost one pass over the text. Names match in any letter case.
type object []member

type member struct {
	name  []byte
	value jsonx.Value
}

func appendMembers(o object, v jsonx.Value) object {
	for name, value := range v.Members() {
		o = append(o, member{name.Bytes(), value})
	}
	return o
}

func split(v jsonx.Value) object { return appendMembers(nil, v) }

// get follows names down through objects. Null counts as absent.
func (o object) get(name string, below ...string) jsonx.Value {
	var found jsonx.Value
	for i := range o {
		if m := &o[i]; sameName(m.name, name) && (found == nil || string(m.name) == name) {
			found = m.value
		}
	}
	for _, name := range below {
		found = child(found, name)
	}
	if found.Kind() == jsonx.Null {
		return nil
	}
	return found
}

// child returns a member of v, preferring the name's exact spelling.
func child(v jsonx.Value, name string) (found jsonx.Value) {
	for quoted, value := range v.Members() {
		switch candidate := quoted.Bytes(); {
		case string(candidate) == name:
			return value
		case found == nil && sameName(candidate, name):
			found = value
		}
	}
	return found
}

func sameName(a []byte, b string) bool {
	const caseBit = 0x20
	if len(a) != len(b) || len(a) > 0 && a[0]|caseBit != b[0]|caseBit {
		return false
	}
	return string(a) == b || strings.EqualFold(string(a), b)
}

func (o object) has(name string) bool { return o.get(name) != nil }

func (o object) hasAll(names ...string) bool {
	for _, name := range names {
		if !o.has(name) {
			return false
		}
	}
	return true
}

// first returns the first of the named members that is there and not empty.
func (o object) first(names ...string) jsonx.Value {
	for _, name := range names {
		if value := o.get(name); !isEmpty(value) {
			return value
		}
	}
	return nil
}

func (o object) text(name string, below ...string) string { return text(o.get(name, below...)) }

func isEmpty(v jsonx.Value) bool {
	return v == nil || v.Kind() == jsonx.Null || string(v) == `""`
}

// What is copied out of an imported object is bounded, so that the copy cannot
// push the event past its size limit. The whole value stays in detail.
const (
	maxCopiedBytes    = 2048
	maxCopiedElements = 64
)

// text returns a scalar as text, and nothing for an object or an array.
func text(v jsonx.Value) string {
	if kind := v.Kind(); kind == jsonx.Object || kind == jsonx.Array {
		return ""
	}
	return shorten(v.Bytes(), maxCopiedBytes)
}

// texts returns the scalars of an array. A scalar alone is a list of one.
func texts(v jsonx.Value) (list []string) {
	if one := text(v); one != "" {
		return []string{one}
	}
	for _, element := range v.Elements() {
		if one := text(element); one != "" && len(list) < maxCopiedElements {
			list = append(list, one)
		}
	}
	return list
}

func shorten(b []byte, limit int) string {
	if len(b) <= limit {
		return string(b)
	}
	for limit > 0 && !utf8.RuneStart(b[limit]) {
		limit--
	}
	return string(b[:limit]) + "…"
}

// join puts separator between the parts that are not empty.
func join(separator, first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + separator + second
}
