package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

var pathParameter = regexp.MustCompile(`\{\w+\}`)

// openAPI reads the version's description of its routes.
func (v *version) openAPI() (*openapi3.T, error) {
	places := []string{"docs/reference/openapi.yaml", "docs/openapi.yaml"}
	for _, place := range places {
		text, err := os.ReadFile(filepath.Join(v.source, place))
		if os.IsNotExist(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		document, err := openapi3.NewLoader().LoadFromData(text)
		if err != nil {
			return nil, fmt.Errorf("%s of %s: %w", place, v.name, err)
		}
		return document, nil
	}
	return nil, fmt.Errorf("%s has neither %s; if the file has moved, add its place to openAPI", v.name, strings.Join(places, " nor "))
}

// A contract is an OpenAPI file flattened into statements, such as
// "GET /v1/me > response 200 > application/json > name > type string".
// Each statement starts with the one that it refines.
type contract struct {
	offers  statements // what a client may rely on; none may go
	demands statements // what a client must do or cope with; none may be added to an old offer
}

// compareOpenAPI lists what a client that was written from before would miss in after.
func compareOpenAPI(before, after *openapi3.T) (broken []string) {
	was, is := flatten(before), flatten(after)
	for _, offer := range was.offers.missingFrom(is.offers) {
		broken = append(broken, offer+": gone from the OpenAPI file")
	}
	for _, demand := range slices.Sorted(maps.Keys(is.demands)) {
		if !was.demands[demand] && was.offers[parentOf(demand)] {
			broken = append(broken, demand+": new in the OpenAPI file, and old clients do not expect it")
		}
	}
	return broken
}

func flatten(document *openapi3.T) contract {
	c := contract{statements{}, statements{}}
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			// The name of a path's parameter is not sent, so it may change.
			route := c.offers.add("", method+" "+pathParameter.ReplaceAllString(path, "{}"))
			c.addRequest(route, slices.Concat(item.Parameters, operation.Parameters), operation.RequestBody)
			permissions, _ := operation.Extensions["x-permissions"].([]any)
			for _, permission := range permissions {
				c.offers.add(route, fmt.Sprint("permission ", permission))
			}
			for status, response := range operation.Responses.Map() {
				at := c.offers.add(route, "response "+status)
				for name, header := range response.Value.Headers {
					c.addSchema(c.offers.add(at, "header "+name), header.Value.Schema, false, nil)
				}
				for mediaType, media := range response.Value.Content {
					c.addSchema(c.offers.add(at, mediaType), media.Schema, false, nil)
				}
			}
		}
	}
	return c
}

func (c contract) addRequest(route string, parameters openapi3.Parameters, body *openapi3.RequestBodyRef) {
	for _, ref := range parameters {
		if p := ref.Value; p.In != openapi3.ParameterInPath {
			name := p.In + " parameter " + p.Name
			c.addSchema(c.offers.add(route, name), p.Schema, true, nil)
			if p.Required {
				c.demands.add(route, "requires "+name)
			}
		}
	}
	if body == nil {
		return
	}
	if body.Value.Required {
		c.demands.add(route, "requires a body")
	}
	for mediaType, media := range body.Value.Content {
		c.addSchema(c.offers.add(route, "request "+mediaType), media.Schema, true, nil)
	}
}

// addSchema adds the statements of a schema. The alternatives of a oneOf are
// merged. enclosing holds the schemas on the way here, since one may contain itself.
func (c contract) addSchema(at string, ref *openapi3.SchemaRef, inRequest bool, enclosing []*openapi3.Schema) {
	if ref == nil || slices.Contains(enclosing, ref.Value) {
		return
	}
	schema := ref.Value
	descend := func(at string, inner *openapi3.SchemaRef) {
		c.addSchema(at, inner, inRequest, append(slices.Clip(enclosing), schema))
	}
	for _, name := range schema.Type.Slice() {
		c.offers.add(at, "type "+name)
	}
	for _, value := range schema.Enum {
		c.offers.add(at, fmt.Sprint("value ", value))
	}
	if schema.Default != nil {
		c.offers.add(at, fmt.Sprint("default ", schema.Default))
	}
	// "Required" binds whoever writes the value, and "nullable" whoever reads it.
	required, nullable := c.offers, c.demands
	if inRequest {
		required, nullable = c.demands, c.offers
	}
	for _, name := range schema.Required {
		required.add(at, "requires "+name)
	}
	if schema.Nullable {
		nullable.add(at, "may be null")
	}
	for name, property := range schema.Properties {
		descend(c.offers.add(at, name), property)
	}
	if schema.Items != nil {
		descend(c.offers.add(at, "each element"), schema.Items)
	}
	if inner := schema.AdditionalProperties.Schema; inner != nil {
		descend(c.offers.add(at, "each member"), inner)
	}
	for _, part := range slices.Concat(schema.AllOf, schema.OneOf, schema.AnyOf) {
		descend(at, part)
	}
}
