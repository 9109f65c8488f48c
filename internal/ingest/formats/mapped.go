package formats

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// A subject is an object that a mapping file is reading, with the named groups matched so far.
type subject struct {
	members object
	groups  object // null for a group that took no part in its match
}

// find returns the value at a path, and whether the path leads anywhere. A group hides a
// member of the same name, so that the input cannot stand in for what a pattern captures.
func (s *subject) find(m *Mapping) (_ jsonx.Value, known bool) {
	for _, group := range slices.Backward(s.groups) {
		if len(m.path) == 1 && string(group.name) == m.dotted {
			return group.value, true
		}
	}
	value := m.find(s.members)
	return value, value != nil
}

// matches reports whether s meets the rule's conditions, and if so adds their groups to it.
func (r *rule) matches(s *subject) bool {
	var groups object
	for i := range r.conditions {
		c := &r.conditions[i]
		value, _ := s.find(&c.at)
		text := value.Bytes()
		spans := c.pattern.FindSubmatchIndex(text)
		if spans == nil {
			return false
		}
		for n, name := range c.pattern.SubexpNames() {
			if name == "" {
				continue
			}
			// Alternatives may use the same name.
			at := slices.IndexFunc(groups, func(m member) bool { return string(m.name) == name })
			if at < 0 {
				at, groups = len(groups), append(groups, member{[]byte(name), jsonx.Value("null")})
			}
			if start, end := spans[2*n], spans[2*n+1]; start < end {
				groups[at].value = jsonx.AppendString(nil, string(text[start:end]))
			}
		}
	}
	s.groups = append(s.groups, groups...)
	return true
}

// ruleFor returns the rule that reads s, or nil.
func (f *MappingFile) ruleFor(s *subject) *rule {
	if !f.common.matches(s) {
		return nil
	}
	for i := range f.rules {
		if f.rules[i].matches(s) {
			return &f.rules[i]
		}
	}
	return nil
}

// value returns nil if any part is empty. It also reports whether every path led somewhere.
func (t template) value(s *subject) (_ jsonx.Value, known bool) {
	var joined []byte
	for i := range t {
		part, known := s.find(&t[i])
		if isEmpty(part) {
			return nil, known
		}
		if len(t) == 1 {
			return part, true
		}
		joined = append(joined, part.Bytes()...)
	}
	return jsonx.AppendString(nil, string(joined)), true
}

// decodeMapped reads a compact object through a mapping file.
func (d *Decoder) decodeMapped(f *MappingFile, value jsonx.Value, repaired [][]string, e *line.Entry) error {
	value = f.parseStrings(value)
	s := subject{members: split(value)}
	r := f.ruleFor(&s)
	if r == nil {
		e.Format = f.Name
		return invalid("", "no rule of the mapping "+f.Name+" reads this; if it belongs in the input, add a [[rule]] or widen a match")
	}
	if r.skip {
		return ErrNotAudit
	}
	d.source = imported{}
	event := &d.source
	if f.readAs != nil {
		inner, _ := replaceAt(value, f.readAt, nil)
		f.readAs.read(split(inner), event)
	}
	for _, name := range mappable {
		if templates, own := r.fields[name]; own {
			d.setMapped(f, name, templates, &s)
		} else if templates, shared := f.common.fields[name]; shared {
			d.setMapped(f, name, templates, &s)
		}
	}
	e.Format, e.RawDetail = f.Name, s.detail(value)
	if len(d.options.Map) > 0 {
		d.applyMappings(split(e.RawDetail), event)
	}
	var err error
	if event.Time, err = d.readTime(d.withYear(event.rawTime, time.Now())); err != nil {
		d.refuse("ts", err.Error())
	}
	if strings.TrimSpace(event.Action) == "" {
		d.refuse("action", "the mapping "+f.Name+" finds none in this event; check its fields.action, or add a path to fall back on")
	}
	dropPlaceholders(&event.Event)
	d.noticeLimits(event)
	event.makeStorable()
	e.Event = event.Event
	for _, path := range repaired {
		e.Sanitized = line.MarkSanitized(e.Sanitized, slices.Concat([]string{"detail"}, path))
	}
	err = d.validationError(e)
	e.Format = f.Name // a rejection record names it too
	return err
}

// setMapped fills one field of the current event from the first template that has a value.
func (d *Decoder) setMapped(f *MappingFile, name string, templates []template, s *subject) {
	event, anyKnown := &d.source, false
	for _, t := range templates {
		value, known := t.value(s)
		if anyKnown = anyKnown || known; value == nil {
			continue
		}
		if kind := value.Kind(); (kind == jsonx.Object || kind == jsonx.Array) && textField(&event.Event, name) != nil {
			value = jsonx.AppendString(nil, string(value))
		}
		event.set(name, value)
		if name != "outcome" {
			return
		}
		if isConstant := len(t) == 1 && t[0].path == nil; f.outcomes != nil && !isConstant {
			event.Outcome = f.translate(value)
		}
		if event.Outcome == "" && !f.shipped {
			d.notice("outcomes", "the mapping "+f.Name+" has no outcome for some values, so those events are unknown; list the values in [outcomes]")
		}
		return
	}
	if !anyKnown && !f.shipped && name != "action" {
		d.notice("fields."+name, "the mapping "+f.Name+" finds no "+name+" in some events; if it should, check the path in fields."+name)
	}
}

// translate gives "" for a value that [outcomes] does not list.
func (f *MappingFile) translate(value jsonx.Value) record.Outcome {
	for _, o := range f.outcomes {
		if o.pattern.Match(value.Bytes()) {
			return o.outcome
		}
	}
	return ""
}

// detail returns the object with the groups added, so that they can be searched.
func (s *subject) detail(value jsonx.Value) jsonx.Value {
	if len(s.groups) == 0 {
		return value
	}
	return appendDistinct(value, slices.DeleteFunc(slices.Clone(s.groups), func(m member) bool { return isEmpty(m.value) }))
}

// parseStrings replaces the strings that parse_json names with the JSON in them. One that
// holds no valid object or array stays a string.
func (f *MappingFile) parseStrings(value jsonx.Value) jsonx.Value {
	for _, path := range f.parseJSON {
		if held, _ := replaceAt(value, path, nil); held.Kind() == jsonx.String {
			parsed, err := jsonx.Compact(nil, held.Bytes())
			if kind := parsed.Kind(); err == nil && (kind == jsonx.Object || kind == jsonx.Array) {
				_, value = replaceAt(value, path, parsed)
			}
		}
	}
	return value
}

// replaceAt follows member names down from v. It returns the value there, and a copy of v that
// has replacement in its place, or lacks the member if replacement is nil.
func replaceAt(v jsonx.Value, path field.Path, replacement jsonx.Value) (found, replaced jsonx.Value) {
	if len(path) == 0 {
		return v, replacement
	}
	exact := v.Get(path[0]) != nil
	replaced = jsonx.Value{'{'}
	for name, value := range v.Members() {
		if found == nil && sameName(name.Bytes(), path[0]) && (!exact || name.Text() == path[0]) {
			if found, value = replaceAt(value, path[1:], replacement); found == nil {
				return nil, v
			}
		}
		if value != nil {
			replaced = append(append(append(jsonx.AppendComma(replaced), name...), ':'), value...)
		}
	}
	if found == nil {
		return nil, v
	}
	return found, append(replaced, '}')
}

// ReadsText reports whether the options name a mapping for text lines, so that no line is JSON or CSV.
func (d *Decoder) ReadsText() bool { return d.file != nil && d.file.input == textInput }

// ReadsJSON reports whether the options name a mapping for JSON, so that no line is CSV.
func (d *Decoder) ReadsJSON() bool { return d.file != nil && d.file.input == JSON }

// DecodeLine reads a line of text as [Decoder.Decode] reads an object. It reports
// false, and does nothing, unless a mapping for text is named or a shipped one recognises the line.
func (d *Decoder) DecodeLine(text []byte, e *line.Entry) (isText bool, _ error) {
	if !d.ReadsText() && !d.detectsMappings() {
		return false, nil
	}
	wrapped := append(jsonx.AppendUnrepaired([]byte(`{"line":`), string(text)), '}')
	f := d.file
	if f == nil {
		if f = detectShipped(split(wrapped), textInput); f == nil {
			return false, nil
		}
	}
	*e, d.problems, d.previous = line.Entry{}, d.problems[:0], nil
	value, repaired, err := d.compact(wrapped)
	if err != nil {
		return true, err
	}
	return true, d.decodeMapped(f, value, repaired, e)
}

// NumberedTable returns the reader for a CSV that the mapping says has no header, with the
// names of its columns. It returns nil for any other input.
func (d *Decoder) NumberedTable() (_ *Table, names []string, delimiter byte) {
	if d.file == nil || d.file.columns == 0 {
		return nil, nil, 0
	}
	for n := range d.file.columns {
		names = append(names, strconv.Itoa(n+1))
	}
	return &Table{decoder: d, names: names}, names, d.file.delimiter
}

// noticePadding warns of spaces around the cells of a table that has no header to show whether they are layout.
func (d *Decoder) noticePadding(cells []string) {
	if d.file != nil && d.file.columns > 0 && slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, " ") != cell }) {
		d.notice("padding", "some cells start or end with a space, which is kept; if it is only layout, read the rows as text, with a pattern")
	}
}

// uses reports whether the mapping reads any member of o.
func (f *MappingFile) uses(o object) bool {
	return slices.ContainsFunc(f.paths, func(m Mapping) bool { return o.has(m.path[0]) || o.has(m.dotted) })
}
