package schema

import (
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/schema/forbid"
)

// A schema is the part of JSON Schema 2020-12 that catalogs need.
type schema struct {
	Dialect     string           `json:"$schema,omitzero"`
	Ref         string           `json:"$ref,omitzero"`
	Title       string           `json:"title,omitzero"`
	Description string           `json:"description,omitzero"`
	Type        []catalog.Type   `json:"type,omitzero"`
	Enum        []jsontext.Value `json:"enum,omitzero"`
	Pattern     string           `json:"pattern,omitzero"`
	Required    []string         `json:"required,omitzero"`
	Properties  schemas          `json:"properties,omitempty"`
	ByPattern   schemas          `json:"patternProperties,omitempty"`
	Additional  *schema          `json:"additionalProperties,omitzero"`
	Items       *schema          `json:"items,omitzero"`
	Not         *schema          `json:"not,omitzero"`
	If          *schema          `json:"if,omitzero"`
	Then        *schema          `json:"then,omitzero"`
	AnyOf       []*schema        `json:"anyOf,omitzero"`
	AllOf       []*schema        `json:"allOf,omitzero"`
	Defs        schemas          `json:"$defs,omitempty"`
}

type schemas map[string]*schema

const null catalog.Type = "null"

func typed(types ...catalog.Type) *schema { return &schema{Type: types} }

func stringEnum(values ...string) *schema {
	s := new(schema)
	for _, value := range values {
		s.Enum = append(s.Enum, jsonx.AppendString(nil, value))
	}
	return s
}

// objectWith returns the schema of an object that has a value at path.
func objectWith(value *schema, path ...string) *schema {
	for _, name := range slices.Backward(path) {
		value = &schema{Type: []catalog.Type{catalog.Object}, Required: []string{name}, Properties: schemas{name: value}}
	}
	return value
}

// JSONSchema returns a schema that accepts the events that the catalog does.
func JSONSchema(source *catalog.Catalog) ([]byte, error) {
	c, err := New(source)
	if err != nil {
		return nil, err
	}
	imported := &schema{Pattern: "^" + regexp.QuoteMeta(importedPrefix)}
	known := &schema{Type: []catalog.Type{catalog.String}, AnyOf: []*schema{imported}}
	root := &schema{
		Dialect: "https://json-schema.org/draft/2020-12/schema", Title: source.Name, Description: source.Description,
		Type: []catalog.Type{catalog.Object}, Required: []string{"action", "outcome"}, Defs: schemas{},
		Properties: schemas{"action": known, "outcome": stringEnum("success", "failure", "denied", "unknown")},
	}
	if len(c.exact) > 0 {
		known.AnyOf = append(known.AnyOf, stringEnum(c.exact...))
	}
	for _, name := range c.exact {
		root.AllOf = append(root.AllOf, c.actions[name].schema(stringEnum(name), root.Defs))
	}
	for _, family := range c.families {
		pattern := family.pattern()
		names := &schema{Pattern: pattern, Not: &schema{AnyOf: slices.Clone(known.AnyOf)}}
		root.AllOf = append(root.AllOf, family.schema(names, root.Defs))
		known.AnyOf = append(known.AnyOf, &schema{Pattern: pattern})
	}
	text, err := json.Marshal(root, json.Deterministic(true), jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	return append(text, '\n'), err
}

func (a *action) pattern() string {
	parts := make([]string, len(a.parts))
	for i, part := range a.parts {
		parts[i] = regexp.QuoteMeta(string(part))
	}
	return "^" + strings.Join(parts, `[\s\S]*`) + "$"
}

// schema chooses among the versions as [action.pick] does.
func (a *action) schema(names *schema, defs schemas) *schema {
	then, later := new(schema), new(schema)
	for _, r := range a.rules[1:] {
		version := jsontext.Value(strconv.FormatInt(r.version, 10))
		later.Enum = append(later.Enum, version)
		then.AllOf = append(then.AllOf, &schema{If: objectWith(&schema{Enum: []jsontext.Value{version}}, "action_version"), Then: r.schema(defs)})
	}
	lowest := a.rules[0]
	if later.Enum == nil {
		then = lowest.schema(defs)
	} else {
		then.AllOf = append(then.AllOf, &schema{If: &schema{Not: objectWith(later, "action_version")}, Then: lowest.schema(defs)})
	}
	if lowest.version != 0 {
		versions := []jsontext.Value{[]byte("null"), []byte("0"), strconv.AppendInt(nil, lowest.version, 10)}
		then.AllOf = append(then.AllOf, &schema{Properties: schemas{"action_version": {Enum: append(versions, later.Enum...)}}})
	}
	return &schema{If: objectWith(names, "action"), Then: then}
}

func (r *rule) schema(defs schemas) *schema {
	s := &schema{Title: r.label(), Description: r.description, Properties: r.root.members()}
	for _, paths := range r.required {
		either := new(schema)
		for _, path := range paths {
			missing := typed(null)
			if r.root.findOrCreate(path).rejectsAnonymous() {
				missing = anonymousOrNull()
			}
			either.AnyOf = append(either.AnyOf, objectWith(&schema{Not: missing}, path...))
		}
		if len(paths) == 1 {
			either = either.AnyOf[0]
		}
		s.AllOf = append(s.AllOf, either)
	}
	for _, path := range r.forbidden.Fixed {
		missing := typed(null)
		if path[0] == "principal" {
			missing = anonymousOrNull()
		}
		s.AllOf = append(s.AllOf, &schema{Not: objectWith(&schema{Not: missing}, path...)})
	}
	if len(r.forbidden.Loose) > 0 {
		s.AllOf = append(s.AllOf, &schema{Properties: schemas{"detail": defs.withoutAnywhere(r.forbidden.Loose)}})
	}
	return s
}

func anonymousOrNull() *schema { return stringEnum(line.Anonymous).orNull() }

func (s *schema) orNull() *schema {
	if s.Type != nil {
		s.Type = append(s.Type, null)
	}
	if s.Enum != nil {
		s.Enum = append(s.Enum, []byte("null"))
	}
	return s
}

func (n *node) members() schemas {
	members := schemas{}
	for name, child := range n.children {
		members[name] = child.schema()
	}
	return members
}

func (n *node) schema() *schema {
	s := &schema{Description: n.description, Properties: n.members()}
	if n.kind != "" {
		s.Type = []catalog.Type{n.kind}
	}
	if n.closed {
		s.Additional = typed(null)
	}
	switch {
	case len(n.values) == 0:
	case n.kind == catalog.Array:
		s.Items = stringEnum(n.values...)
	case n.kind == catalog.Integer:
		for _, value := range n.values {
			s.Enum = append(s.Enum, []byte(value))
		}
	case n.rejectsAnonymous():
		s.Enum = stringEnum(append(slices.Clip(n.values), line.Anonymous)...).Enum
	default:
		s.Enum = stringEnum(n.values...).Enum
	}
	return s.orNull()
}

// withoutAnywhere returns a schema that refuses the paths at any depth.
func (defs schemas) withoutAnywhere(paths [][]string) *schema {
	here := []*schema{defs.without(paths)}
	return defs.define(func(self *schema) *schema { return &schema{Items: self, Additional: self, AllOf: here} })
}

// without returns a schema that refuses the paths below a value, through arrays.
func (defs schemas) without(paths [][]string) *schema {
	rests := make(map[string][][]string)
	for _, path := range paths {
		rests[path[0]] = append(rests[path[0]], path[1:])
	}
	members := schemas{}
	for _, name := range slices.Sorted(maps.Keys(rests)) {
		member := typed(null)
		if !slices.ContainsFunc(rests[name], func(rest []string) bool { return len(rest) == 0 }) {
			member = defs.without(rests[name])
		}
		members[forbid.Pattern(name)] = member
	}
	return defs.define(func(self *schema) *schema { return &schema{ByPattern: members, Items: self} })
}

// define adds a schema that refers to itself, unless it is there already.
func (defs schemas) define(build func(self *schema) *schema) *schema {
	for n := 1; ; n++ {
		name := "forbidden" + strconv.Itoa(n)
		self := &schema{Ref: "#/$defs/" + name}
		if s := build(self); defs[name] == nil || reflect.DeepEqual(defs[name], s) {
			defs[name] = s
			return self
		}
	}
}
