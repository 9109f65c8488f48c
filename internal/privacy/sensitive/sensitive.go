// Package sensitive finds the values at some paths of an event together with their
// copies elsewhere in it, so that they can be hashed, encrypted or hidden.
//
// Hiding detail.email is of no use if the same address is also in reason. Package privacy
// and the redacted outputs both work through [Paths.Replace].
package sensitive

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// IsFixed reports whether a top-level key is one that ordering, access control
// or verification reads, and so is never taken for a copy.
func IsFixed(key string) bool {
	switch key {
	case "v", "log", "seq", "recorded_at", "hlc", "ts", "action", "action_version", "outcome", "tenant",
		"format", "nonce", "prev_hash", "key", "sig":
		return true
	}
	return false
}

// Paths are the fields whose values are to be hidden.
type Paths []field.Path

// Parse reads paths, and refuses those that start at one of the keys in not.
func Parse(texts []string, not ...string) (Paths, error) {
	var paths Paths
	for _, text := range texts {
		path, err := field.ParseRecordPath(text)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", text, err)
		}
		if slices.Contains(not, path[0]) {
			return nil, fmt.Errorf("%q: %s must stay readable", text, path[0])
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// Strings returns the paths as text, sorted and without duplicates.
func (ps Paths) Strings() []string {
	var texts []string
	for _, path := range ps {
		texts = append(texts, path.String())
	}
	slices.Sort(texts)
	return slices.Compact(texts)
}

// Covers reports whether a place lies at or below one of the paths, in any letter case.
// As in a search term, a path may leave out the positions in arrays.
func (ps Paths) Covers(place []string) bool { return ps.Depth(place) > 0 }

// Depth returns how many of a place's segments lead to the outermost path that covers it,
// or 0. The names after those are a part of the hidden value.
//
// A key that an event gave twice is covered under its new name too: name#2, which for a
// top-level key is in detail.
func (ps Paths) Depth(place []string) (depth int) {
	movedToDetail := len(place) > 1 && place[0] == "detail"
	for _, path := range ps {
		n := path.DepthIn(place)
		if n == 0 && movedToDetail && field.IsRepeat(place[1], path[0]) {
			if n = path.DepthIn(place[1:]); n > 0 {
				n++
			}
		}
		if n > 0 && (depth == 0 || n < depth) {
			depth = n
		}
	}
	return depth
}

// Values are what an event holds at the paths, in lower case.
type Values [][]byte

// Find returns the strings and numbers at the paths of an event.
func (ps Paths) Find(event jsonx.Value) (values Values) {
	for _, path := range ps {
		values.addEmbedded(path, event, 2)
		path.EachSpelling(event, func(v jsonx.Value) bool {
			values.add(v)
			if address, err := netip.ParseAddrPort(strings.TrimPrefix(v.Text(), "/")); err == nil {
				values = append(values, []byte(address.Addr().String()))
			}
			if path[0] == "resource" {
				values = append(values, resourceParts(event, bytes.ToLower(v.Bytes()))...)
			}
			return true
		})
	}
	return values
}

// resourceParts returns the values of an imported original from which its resource was put together.
func resourceParts(event jsonx.Value, resource []byte) [][]byte {
	switch event.Get("format").Text() {
	case "k8s", "aks":
		return bytes.FieldsFunc(resource, func(r rune) bool { return r == '/' })
	case "cloudtrail": // a bucket, or its ARN, and an object's key
		if bucket, key, _ := bytes.Cut(resource, []byte("/")); len(bucket) > 0 && len(key) > 0 && bytes.Contains(event, []byte("bucketName")) {
			return [][]byte{bucket, key}
		}
	}
	return nil
}

// addEmbedded collects the values at a path that leads on into JSON held in a string, which is
// then hidden as a copy of them. The string lies at least minDepth segments down.
func (vs *Values) addEmbedded(path field.Path, v jsonx.Value, minDepth int) {
	const maxDepth = 128
	for depth := minDepth; depth < len(path); depth++ {
		path[:depth].EachSpelling(v, func(held jsonx.Value) bool {
			if held.Kind() != jsonx.String {
				return true
			}
			if inner, _, err := jsonx.Repair(held.Bytes()); err == nil && !inner.DeeperThan(maxDepth) {
				path[depth:].EachSpelling(inner, func(found jsonx.Value) bool {
					vs.add(found)
					return true
				})
				vs.addEmbedded(path[depth:], inner, 1)
			}
			return true
		})
	}
}

// add collects the strings and numbers in v, at any depth.
func (vs *Values) add(v jsonx.Value) {
	switch v.Kind() {
	case jsonx.Object:
		for _, member := range v.Members() {
			vs.add(member)
		}
	case jsonx.Array:
		for _, element := range v.Elements() {
			vs.add(element)
		}
	case jsonx.String, jsonx.Number:
		if text := bytes.ToLower(bytes.TrimSpace(v.Bytes())); len(text) > 0 {
			*vs = append(*vs, text)
		}
	default:
	}
}

// Oracles returns the paths at which an imported record keeps its original signature or
// unsalted hash. Anyone could test guesses at a hidden value against those, so they must
// be hidden too. A signature over the event itself matters only if the event has a hidden
// value, which covered says. RedDB's hash is of the previous event, so it always matters.
func Oracles(event jsonx.Value, covered bool) Paths {
	switch format := event.Get("format").Text(); {
	case format == "reddb":
		return Paths{{"detail", "prev_hash"}}
	case format == "tkeeper" && covered:
		return Paths{{"detail", "signature"}}
	case format == "auditseal" && covered:
		return Paths{{"detail", "nonce"}, {"detail", "sig"}}
	}
	return nil
}

// A Target is something to replace.
type Target struct {
	Path  field.Path // for a name, of its object
	Value jsonx.Value
	Copy  bool // it only repeats a covered value
	Name  bool // it is a member's name
	Typed bool // it is a number that the record's format requires
}

// Replace returns an event in which replace has been applied to the values at
// the paths, and to the copies of values. replace returns a JSON string, or nil
// to keep the target. Outside detail, objects and arrays keep their shape.
func (ps Paths) Replace(event jsonx.Value, values Values, replace func(Target) jsonx.Value) jsonx.Value {
	rewriter := ps.rewriter(values.Finder(), replace)
	return rewriter.Rewrite(make([]byte, 0, 2*len(event)), event)
}

// ReplaceBounded is [Paths.Replace] for a replace whose cost grows with the target's path.
// Many targets under one long name would take quadratic time, so an object or array with a
// very long path is one target, if there is any inside it.
func (ps Paths) ReplaceBounded(event jsonx.Value, values Values, replace func(Target) jsonx.Value) jsonx.Value {
	finder := values.Finder()
	rewriter := ps.rewriter(finder, replace)
	each := rewriter.Value
	rewriter.Value = func(path []string, v jsonx.Value) jsonx.Value {
		if kind := v.Kind(); kind != jsonx.Object && kind != jsonx.Array || path[0] != "detail" || !isTooLong(path) || ps.Covers(path) {
			return each(path, v)
		}
		covered := ps.leadsInto(path, v)
		if covered || finder.FoundWithin(v) {
			if replacement := replace(Target{Path: path, Value: v, Copy: !covered}); replacement != nil {
				return replacement
			}
		}
		return v
	}
	return rewriter.Rewrite(make([]byte, 0, 2*len(event)), event)
}

func isTooLong(path []string) bool {
	const maxPathBytes = 1024
	size := 0
	for _, segment := range path {
		size += len(segment) + len(".")
	}
	return size > maxPathBytes
}

// leadsInto reports whether one of the paths covers something inside v, which lies at place.
func (ps Paths) leadsInto(place []string, v jsonx.Value) (covered bool) {
	var whole []string
	probe := jsonx.Rewriter{Value: func(below []string, inner jsonx.Value) jsonx.Value {
		whole = append(append(whole[:0], place...), below...)
		if covered = covered || ps.Covers(whole); covered {
			return inner
		}
		return nil
	}}
	probe.Rewrite(nil, v)
	return covered
}

func (ps Paths) rewriter(finder *Finder, replace func(Target) jsonx.Value) jsonx.Rewriter {
	return jsonx.Rewriter{
		Value: func(path []string, v jsonx.Value) jsonx.Value {
			inDetail := path[0] == "detail" && len(path) > 1
			switch {
			case !inDetail && (v.Kind() == jsonx.Object || v.Kind() == jsonx.Array):
				return nil
			case ps.Covers(path):
				return replace(Target{Path: path, Value: v, Typed: !inDetail && v.Kind() != jsonx.String})
			case !IsFixed(path[0]) && (inDetail || v.Kind() == jsonx.String) && finder.FoundIn(v):
				return replace(Target{Path: path, Value: v, Copy: true})
			}
			return nil
		},
		Name: func(path []string, name jsonx.Value) (jsonx.Value, string) {
			if len(path) == 0 || path[0] != "detail" || !finder.FoundIn(name) || ps.HasSegment(name.Text()) {
				return nil, ""
			}
			return replace(Target{Path: path, Value: name, Copy: true, Name: true}), name.Text()
		},
	}
}

// HasSegment reports whether a path has the name in it, in any letter case, which makes it no secret.
func (ps Paths) HasSegment(name string) bool {
	return slices.ContainsFunc(ps, func(path field.Path) bool {
		return slices.ContainsFunc(path, func(segment string) bool { return strings.EqualFold(segment, name) })
	})
}
