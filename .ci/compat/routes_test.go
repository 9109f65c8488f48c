package main

import (
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestOpenAPIChanges(t *testing.T) {
	const file = `
openapi: 3.0.3
paths:
  /holds/{name}:
    post:
      x-permissions: [admin]
      parameters:
        - { name: order, in: query, schema: { type: string, enum: [asc, desc], default: asc } }
      requestBody:
        content: { application/json: { schema: { required: [q], properties: { q: {}, reason: {} } } } }
      responses:
        "200": { content: { application/json: { schema: { $ref: "#/components/schemas/Hold" } } } }
components:
  schemas:
    Hold:
      required: [seq]
      properties:
        seq: { type: integer }
        parts: { type: array, items: { $ref: "#/components/schemas/Hold" } }
        by: { oneOf: [{ properties: { kind: {} } }] }
`
	load := func(t *testing.T, text string) *openapi3.T {
		document, err := openapi3.NewLoader().LoadFromData([]byte(text))
		must(t, err)
		return document
	}
	for _, c := range []struct{ from, to, want string }{
		{"{name}", "{id}", ""},
		{"kind: {}", "kind: {}, id: { nullable: true }", ""},
		{"required: [q], ", "", ""},
		{"reason: {}", "reason: {}, range: { required: [first] }", ""},
		{"/holds/", "/locks/", "POST /holds/{}: gone"},
		{"post:", "put:", "POST /holds/{}: gone"},
		{"[admin]", "[owner]", "permission admin: gone"},
		{"name: order", "name: sort", "query parameter order: gone"},
		{"asc, desc", "asc", "value desc: gone"},
		{"default: asc", "default: desc", "default asc: gone"},
		{"in: query", "in: query, required: true", "requires query parameter order: new"},
		{", reason: {}", "", "request application/json > reason: gone"},
		{"[q]", "[q, reason]", "requires reason: new"},
		{`"200"`, `"201"`, "response 200: gone"},
		{"kind: {}", "sort: {}", "by > kind: gone"},
		{"type: integer", "type: string", "seq > type integer: gone"},
		{"type: integer", "type: integer, nullable: true", "seq > may be null: new"},
		{"required: [seq]", "", "requires seq: gone"},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			wantFinding(t, compareOpenAPI(load(t, file), load(t, edit(t, file, c.from, c.to))), c.want)
		})
	}
}

func TestResponseChanges(t *testing.T) {
	const json = "application/json"
	before := response{200, json, `{"sinks":[{"name":"a"},{"lag":1}],"next":null}`}
	for want, after := range map[string]response{
		"":                           {200, json, `{"sinks":[{"name":"b","lag":7,"new":true}],"next":"x"}`},
		"answers 404":                {404, json, before.body},
		`answers in "text/csv"`:      {200, "text/csv", before.body},
		"sinks > each element > lag": {200, json, `{"sinks":[{"name":"a"}],"next":null}`},
		"lag > type number":          {200, json, `{"sinks":[{"name":"a","lag":"1"}],"next":null}`},
		"the JSON":                   {200, json, `{"sinks":`},
	} {
		changes, err := compareResponses(before, after)
		must(t, err)
		wantFinding(t, changes, want)
	}
}
