package schema_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/schema"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func TestJSONSchemaAgreesWithTheChecker(t *testing.T) {
	catalogs := []*catalog.Catalog{shop(), closedShop()}
	for _, name := range catalog.Builtins() {
		catalogs = append(catalogs, builtin(t, name))
	}
	for _, c := range catalogs {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			const events = 2500
			j, validator, passed := newJudge(t, c), compileSchema(t, c), 0
			maker := eventMaker{rand.New(rand.NewPCG(1, 2))}
			for range events {
				body := encode(t, maker.near(c))
				instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
				logtest.Check(t, err)
				said, err := j.check(body), validator.Validate(instance)
				if (said == "") != (err == nil) {
					t.Fatalf("%s\nchecker: %s\nschema: %v", body, said, err)
				}
				if said == "" {
					passed++
				}
			}
			if passed < events/20 || passed > events-events/20 {
				t.Errorf("%d of %d events passed, which tests only one side", passed, events)
			}
		})
	}
}

func compileSchema(t *testing.T, c *catalog.Catalog) *jsonschema.Schema {
	t.Helper()
	text, err := schema.JSONSchema(c)
	logtest.Check(t, err)
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	logtest.Check(t, err)
	compiler := jsonschema.NewCompiler()
	logtest.Check(t, compiler.AddResource("urn:catalog", document))
	validator, err := compiler.Compile("urn:catalog")
	logtest.Check(t, err)
	return validator
}

type eventMaker struct{ *rand.Rand }

func (m eventMaker) rarely() bool { return m.IntN(12) == 0 }

func (m eventMaker) oneOf(choices ...string) string { return choices[m.IntN(len(choices))] }

// near returns an event of one of c's types, now and then with a mistake.
func (m eventMaker) near(c *catalog.Catalog) line.Entry {
	kind := c.Events[m.IntN(len(c.Events))]
	e := record.Event{Action: strings.ReplaceAll(kind.Name, "*", m.oneOf(".", "x", "void", "a\n.sent")), ActionVersion: kind.Version, Outcome: record.Success}
	if m.rarely() {
		e.Action = m.oneOf("other", e.Action+"\n", "imported.auditseal.x", strings.ReplaceAll(e.Action, ".", "-"))
	}
	if m.IntN(4) == 0 {
		e.ActionVersion = m.Int64N(5)
	}
	for _, text := range []*string{&e.Reason, &e.PrincipalKind, &e.AuthSource, &e.Resource, &e.ResourceKind, &e.Presenter.Kind, &e.Presenter.ID} {
		if !m.rarely() {
			*text = "x"
		}
	}
	e.Principal, e.Tenant, e.RemoteAddr = m.oneOf("", "ana", "ana", "ben"), m.oneOf("", "", "acme", "acme", "x"), m.oneOf("", "", "x")
	e.Policy = record.Policy{Generation: m.Int64N(9), Decision: m.oneOf("allow", "deny", "deny", "x")}
	detail := jsonx.Value("{}")
	required := slices.Concat(c.Required, kind.Required)
	for n, f := range slices.Concat(required, c.Optional, kind.Optional) {
		path := strings.Split(m.oneOf(append([]string{f.Path}, f.Or...)...), ".")
		if m.rarely() {
			path = path[:len(path)-1]
		}
		if len(path) > 1 && path[0] == "detail" && !m.rarely() && (n < len(required) || m.IntN(3) == 0) {
			detail = with(detail, path[1:], m.value(f))
		}
	}
	if m.IntN(4) == 0 {
		detail = with(detail, []string{m.oneOf("stray", "sum", "Card Number", "commands", "request"), "k"}[:1+m.IntN(2)], m.anything())
	}
	return line.Entry{Event: e, RawDetail: detail}
}

func (m eventMaker) value(f catalog.Field) string {
	switch {
	case m.IntN(6) == 0:
		return m.anything()
	case f.Type == catalog.Integer || f.Type == catalog.Number:
		return m.oneOf("200", "404.0", "2e2", "2000e-1", "200", "2001e-1", "-0.0", "1e30")
	case f.Type == catalog.Array:
		return m.oneOf(`[]`, `["a","b"]`, `["a",null]`)
	case f.Type == catalog.Boolean:
		return "true"
	case f.Type == catalog.Object:
		return `{"k":1}`
	}
	return `"` + m.oneOf(append([]string{"x"}, f.Values...)...) + `"`
}

func (m eventMaker) anything() string {
	return m.oneOf(`null`, `""`, `1.5`, `false`, `[]`, `{}`, `{"Body":1}`, `[[{"body":1}]]`, `{"body":null}`, `{"GRÖẞE":1}`,
		`[{"a":{"_cardNumber":0}}]`, `{"request":{"a":{"body":1}}}`, `{"request":[{"BODY":1}]}`, `{"command_count":1}`)
}

func with(object jsonx.Value, path []string, value string) jsonx.Value {
	if object.Kind() != jsonx.Object {
		object = jsonx.Value("{}")
	}
	if len(path) > 1 {
		value = string(with(object.Get(path[0]), path[1:], value))
	}
	rest := object.Without(path[0])
	return append(jsonx.AppendName(rest[:len(rest)-1], path[0]), value+"}"...)
}
