package formats

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A Mapping says where one field of an event comes from.
type Mapping struct {
	field    string
	path     field.Path
	dotted   string // path as one name, which is how a column or a flattened key spells it
	constant jsonx.Value
}

var mappable = []string{
	"event_id", "ts", "action", "action_version", "outcome", "reason", "principal", "principal_kind",
	"auth_source", "authenticated_by", "presenter.kind", "presenter.id", "tenant", "scope", "resource",
	"resource_kind", "remote_addr", "correlation_id", "policy.generation", "policy.decision", "approvers",
}

// ParseMapping reads FIELD=PATH, or FIELD=:TEXT for a constant.
func ParseMapping(text string) (Mapping, error) {
	name, source, _ := strings.Cut(text, "=")
	m := Mapping{field: strings.ToLower(strings.TrimSpace(name))}
	source = strings.TrimSpace(source)
	if m.field == "" || source == "" || source == ":" {
		return Mapping{}, errors.New("write FIELD=PATH, as in principal=user.name, or FIELD=:TEXT for a constant")
	}
	if err := checkMappable(m.field); err != nil {
		return Mapping{}, err
	}
	if constant, found := strings.CutPrefix(source, ":"); found {
		if m.field == "outcome" && parseOutcome(constant) == "" {
			return Mapping{}, errors.New("outcome " + outcomeMessage)
		}
		m.constant = jsonx.AppendString(nil, constant)
		return m, nil
	}
	path, err := field.ParsePath(strings.TrimPrefix(strings.TrimPrefix(source, "$."), "."))
	if err != nil {
		return Mapping{}, fmt.Errorf("%s: %w", m.field, err)
	}
	m.path, m.dotted = path, strings.Join(path, ".")
	return m, nil
}

func checkMappable(name string) error {
	if slices.Contains(mappable, name) {
		return nil
	}
	if name == "detail" || strings.HasPrefix(name, "detail.") {
		return errors.New("detail needs no mapping: it holds the whole original object")
	}
	if near := field.Nearest(name, mappable); near != "" {
		return fmt.Errorf("an event has no field %q; did you mean %s?", name, near)
	}
	return fmt.Errorf("an event has no field %q; the fields are %s", name, strings.Join(mappable, ", "))
}

// String returns the mapping as [ParseMapping] reads it.
func (m Mapping) String() string {
	if m.constant != nil {
		return m.field + "=:" + m.constant.Text()
	}
	return m.field + "=" + m.path.String()
}

// find returns the mapped value, or nil if the object has none.
func (m *Mapping) find(o object) jsonx.Value {
	if m.path == nil {
		return m.constant
	}
	if value := o.get(m.dotted); value != nil || len(m.path) == 1 {
		return value
	}
	if value := m.path[1:].First(o.get(m.path[0])); value != nil {
		return value
	}
	return o.get(m.path[0], m.path[1:]...)
}

// applyMappings fills the mapped fields. Of several mappings for one field,
// the first that finds a value counts.
func (d *Decoder) applyMappings(o object, e *imported) {
	for _, m := range slices.Backward(d.options.Map) {
		value := m.find(o)
		if isEmpty(value) || isPlaceholderFor(m.field, value) {
			if value == nil && m.field != "action" {
				d.notice(m.String(), "--map "+m.String()+" finds nothing in some events; if it should, check the path")
			}
			continue
		}
		if kind := value.Kind(); (kind == jsonx.Object || kind == jsonx.Array) && textField(&e.Event, m.field) != nil {
			value = jsonx.AppendString(nil, string(value))
		}
		e.set(m.field, value)
		if m.field == "outcome" && e.Outcome == "" {
			d.notice("outcome", "--map "+m.String()+" finds words that name no outcome; those events are stored as unknown")
		}
	}
}

// mappingsFit reports whether the mappings were written for objects like o:
// whether they find its action or, if that has no path, anything at all.
func (d *Decoder) mappingsFit(o object) bool {
	byAction := d.actionPath() != nil
	return slices.ContainsFunc(d.options.Map, func(m Mapping) bool {
		return m.path != nil && (!byAction || m.field == "action") && m.find(o) != nil
	})
}

// actionPath returns the path of the first mapping for action, or nil.
func (d *Decoder) actionPath() field.Path {
	for _, m := range d.options.Map {
		if m.field == "action" && m.path != nil {
			return m.path
		}
	}
	return nil
}

func (d *Decoder) hasMapping(name string) bool {
	return slices.ContainsFunc(d.options.Map, func(m Mapping) bool { return m.field == name })
}
