package collectortest

import (
	"bytes"
	"io"
	"net/http"
	"path/filepath"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

var api struct {
	sync.Once
	document *openapi3.T
	router   routers.Router
	err      error
}

// API returns the OpenAPI file, once it has been validated.
func API(t testing.TB) *openapi3.T {
	t.Helper()
	api.Do(func() {
		if api.document, api.err = openapi3.NewLoader().LoadFromFile(filepath.Join(logtest.Root(t), "docs", "openapi.yaml")); api.err != nil {
			return
		}
		for _, path := range api.document.Paths.Map() {
			for _, operation := range path.Operations() {
				for _, response := range operation.Responses.Map() {
					for _, media := range response.Value.Content {
						closeSchema(media.Schema)
					}
				}
			}
		}
		api.document.Servers = nil
		api.router, api.err = legacy.NewRouter(api.document)
	})
	logtest.Check(t, api.err)
	return api.document
}

// closeSchema makes a member that the file does not describe an error.
func closeSchema(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	schema := ref.Value
	if len(schema.Properties) > 0 && schema.AdditionalProperties.Has == nil {
		schema.AdditionalProperties.Has = new(false)
	}
	closeSchema(schema.Items)
	for _, property := range schema.Properties {
		closeSchema(property)
	}
	for _, alternative := range schema.OneOf {
		closeSchema(alternative)
	}
}

func checkAnswer(t testing.TB, request *http.Request, answer *Answer) {
	t.Helper()
	API(t)
	route, parameters, err := api.router.FindRoute(request)
	if err != nil {
		if answer.Status != http.StatusNotFound && answer.Status != http.StatusMethodNotAllowed {
			t.Errorf("%s %s is not described, and answers %d", request.Method, request.URL.Path, answer.Status)
		}
		return
	}
	err = openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, PathParams: parameters, Route: route},
		Status:                 answer.Status, Header: answer.Header, Body: io.NopCloser(bytes.NewReader(answer.Body)),
		Options: &openapi3filter.Options{ExcludeResponseBody: bytes.Contains(answer.Body, []byte("1e400"))}, // which it cannot read
	})
	if err != nil {
		t.Errorf("%s %s: the answer is not as described: %.700v", request.Method, request.URL, err)
	}
}
