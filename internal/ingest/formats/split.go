package formats

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// listKeys are the members under which other systems wrap a list of events.
var listKeys = []string{"records", "items", "entries", "events"}

// IsListKey reports whether an array under this top-level name may be a list of events.
func (d *Decoder) IsListKey(name []byte) bool {
	if d.file != nil {
		return slices.ContainsFunc(d.file.split, func(p field.Path) bool { return len(p) == 1 && sameName(name, p[0]) })
	}
	// Microsoft's APIs use value, which is too common a name to unwrap in what --map reads.
	return slices.ContainsFunc(listKeys, func(key string) bool { return sameName(name, key) }) ||
		len(d.options.Map) == 0 && sameName(name, "value")
}

// AlwaysSplits reports whether a mapping has named the lists, so that an object with one is never an event itself.
func (d *Decoder) AlwaysSplits() bool { return d.file != nil }

// KeepsWrapper reports whether the events of a list get the other members of the object around it.
// Another system's events do not, since they are complete and may be signed.
func (d *Decoder) KeepsWrapper() bool { return d.file != nil || d.hasMapping("action") }

// WrapperFields returns the object in text without its lists of events, or nil if the syntax is bad.
func (d *Decoder) WrapperFields(text []byte) jsonx.Value {
	value := compactUnchecked(text)
	if value == nil {
		return nil
	}
	fields := jsonx.Value{'{'}
	for name, member := range value.Members() {
		if !d.IsListKey(name.Bytes()) || !isEventList(member) {
			fields = append(append(append(jsonx.AppendComma(fields), name...), ':'), member...)
		}
	}
	return append(fields, '}')
}

func isEventList(v jsonx.Value) bool {
	return bytes.HasPrefix(v, []byte("[{")) || string(v) == "[]"
}

// Maps reports whether a mapping reads any member of the compact object.
func (d *Decoder) Maps(fields jsonx.Value) bool {
	o := split(fields)
	return d.file != nil && d.file.uses(o) ||
		slices.ContainsFunc(d.options.Map, func(m Mapping) bool { return m.path != nil && m.find(o) != nil })
}

// WithWrapper adds the wrapper's fields to the text of an element. It leaves alone what is no object.
func WithWrapper(element []byte, fields jsonx.Value) []byte {
	if len(fields) <= len("{}") {
		return element
	}
	value := compactUnchecked(element)
	if value.Kind() != jsonx.Object {
		return element
	}
	return appendDistinct(value, split(fields))
}

// appendDistinct returns a copy of an object with more members. One whose name is taken becomes name#2.
func appendDistinct(v jsonx.Value, more object) jsonx.Value {
	var names jsonx.Names
	for name := range v.Members() {
		names.Claim(name.Text())
	}
	joined := bytes.Clone(v[:len(v)-1])
	for _, m := range more {
		joined = append(appendName(joined, names.Claim(string(m.name))), m.value...)
	}
	return append(joined, '}')
}

// compactUnchecked removes white space, and gives nil for bad syntax. Broken Unicode and duplicate
// keys stay, to be refused or repaired when the event is decoded.
func compactUnchecked(text []byte) jsonx.Value {
	value, err := jsontext.AppendFormat(nil, text,
		jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.PreserveRawStrings(true))
	if err != nil {
		return nil
	}
	return value
}

// Each event of a list gets a copy of its wrapper, so a small object could fill memory.
const (
	maxSplitBytes = 32 << 20
	splitOverhead = 1 << 10 // about what a parsed event takes beside its text
)

// Split returns the text of each event in an object that is held whole: the elements of the arrays
// that the mapping file names, or of the usual lists if there is none, or else the object itself.
func (d *Decoder) Split(text []byte) ([][]byte, error) {
	parts := [][]byte{text}
	size := 0
	for _, path := range d.splitPaths(text) {
		var next [][]byte
		for _, part := range parts {
			value := compactUnchecked(part)
			if d.file != nil {
				value = d.file.parseStrings(value)
			}
			list, fields := replaceAt(value, path, nil)
			if !d.KeepsWrapper() {
				fields = nil
			}
			if list.Kind() != jsonx.Array {
				next = append(next, part)
				continue
			}
			for _, element := range list.Elements() {
				if size += len(element) + len(fields) + splitOverhead; size > maxSplitBytes {
					return nil, invalid(path.String(), fmt.Sprintf("splits into more than %d MiB of events; send fewer in one object", maxSplitBytes>>20))
				}
				next = append(next, WithWrapper(element, fields))
			}
		}
		parts = next
	}
	return parts, nil
}

// splitPaths returns where the lists of events are. Without a mapping file, an object that has several is left whole.
func (d *Decoder) splitPaths(text []byte) (paths []field.Path) {
	if d.file != nil {
		return d.file.split
	}
	for name, member := range compactUnchecked(text).Members() {
		if d.IsListKey(name.Bytes()) && isEventList(member) {
			paths = append(paths, field.Path{name.Text()})
		}
	}
	if len(paths) != 1 || d.IsEvent(text) {
		return nil
	}
	return paths
}
