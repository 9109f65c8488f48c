package main

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

var logOfLine = regexp.MustCompile(`"log":"([^"]+)"`)

// checkRoutes compares the two OpenAPI files, and then the two collectors, since
// a file can promise what is not served, and leaves some objects undescribed.
func checkRoutes(released, current *version) ([]string, error) {
	before, err := released.openAPI()
	if err != nil {
		return nil, err
	}
	after, err := current.openAPI()
	if err != nil {
		return nil, err
	}
	broken := compareOpenAPI(before, after)

	sample, err := released.sampleLog()
	if err != nil {
		return broken, err
	}
	held := (&workspace{dir: sample.dir}).read("held.json")
	requests := sampleRequests(before, sample, submatch(logOfLine, held))
	was, err := sample.replay(released, requests)
	if err != nil {
		return broken, err
	}
	is, err := sample.replay(current, requests)
	if err != nil {
		return append(broken, err.Error()), nil
	}
	for i, r := range requests {
		if was[i].status == http.StatusBadRequest && r.valid {
			return broken, fmt.Errorf("the release refuses %s, so it shows nothing; give sampleRequests a valid value: %s", r, was[i].body)
		}
		changes, err := compareResponses(was[i], is[i])
		if err != nil {
			return broken, fmt.Errorf("%s: %w", r, err)
		}
		// A route can answer 404 itself, and then only the body tells it from one that is gone.
		if noRoute := is[0]; i > 0 && is[i] == noRoute && was[i] != was[0] {
			changes = []string{"is no longer served"}
		}
		for _, change := range changes {
			broken = append(broken, r.String()+": "+change)
		}
	}
	return broken, nil
}

// A sampleRequest is sent to both collectors.
type sampleRequest struct {
	request
	valid bool // the release is expected to understand it
}

// sampleRequests returns a request for a route that does not exist, and then for
// each route one without parameters and two for each parameter. A valid value shows that
// the parameter is still accepted, and a bad one that it is not just ignored.
func sampleRequests(document *openapi3.T, sample *sampleLog, logID string) []sampleRequest {
	values := map[string]string{
		"q": "outcome=denied", "by": "outcome", "bucket": "1d", "redact": "resource", "log": logID, "cursor": sample.cursor, "after": sample.heldSeq,
		"since": "2026-06-01T00:00:00Z", "until": "2999-01-01T00:00:00Z", "recorded_since": "1d", "recorded_until": "2999-01-01",
		"from": "event", "map": "reason=:mapped", "timezone": "Europe/Berlin",
	}
	bodies := map[string]string{
		"POST /v1/events":   `{"action":"invoice.void","outcome":"success"}`,
		"POST /v1/tokens":   `{"name":"new","allow":["read"],"tenant":"acme","expires_in":"90d"}`,
		"POST /v1/holds":    `{"name":"new","reason":"audit","q":"resource=none","since":"7d","until":"1h","recorded_since":"7d","recorded_until":"1h"}`,
		"POST /v1/erasures": fmt.Sprintf(`{"principal":%q,"tenant":%q}`, keptPerson, tenant),
	}
	fill := strings.NewReplacer("{seq}", sample.heldSeq, "tokens/{name}", "tokens/"+spareToken, "holds/{name}", "holds/"+holdName)

	requests := []sampleRequest{{request: request{method: http.MethodGet, target: "/no/such/route"}}}
	paths := document.Paths.Map()
	// Reading comes first, while the two logs are the same.
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		for _, path := range slices.Sorted(maps.Keys(paths)) {
			operation := paths[path].GetOperation(method)
			if operation == nil {
				continue
			}
			target, body := pathParameter.ReplaceAllString(fill.Replace(path), "unknown"), bodies[method+" "+path]
			// A page of the newest records must hold them all, or one more record of the
			// log's own would push an old one out, with the fields that only it has.
			paged := operation.Parameters.GetByInAndName(openapi3.ParameterInQuery, "limit") != nil
			add := func(query string, valid bool) {
				if paged && !strings.HasPrefix(query, "?limit=") {
					query = "?limit=1000" + strings.Replace(query, "?", "&", 1)
				}
				requests = append(requests, sampleRequest{request{method, target + query, body}, valid})
			}
			add("", body != "" || operation.RequestBody == nil)
			for _, ref := range slices.Concat(paths[path].Parameters, operation.Parameters) {
				if p := ref.Value; p.In == openapi3.ParameterInQuery {
					add("?"+p.Name+"="+url.QueryEscape(cmp.Or(valueFor(p.Schema.Value, sample.heldSeq), values[p.Name], "text")), true)
					add("?"+p.Name+"=not+valid", false)
				}
			}
		}
	}
	return requests
}

// valueFor returns a value that the schema allows, or "" for free text.
// A seq that exists serves for every integer, limits too.
func valueFor(schema *openapi3.Schema, seq string) string {
	switch {
	case len(schema.Enum) > 0:
		return fmt.Sprint(schema.Enum[0])
	case schema.Type.Is(openapi3.TypeBoolean):
		return "true"
	case schema.Type.Is(openapi3.TypeInteger):
		return seq
	}
	return ""
}

// replay sends the requests to a version's collector, on its own copy of the sample.
func (s *sampleLog) replay(v *version, requests []sampleRequest) (responses []response, err error) {
	w, err := s.openWith(v)
	if err != nil {
		return nil, err
	}
	err = w.serve(func(c *collector) error {
		// After a verification, the status has the fields of its report too.
		if _, err := c.send(request{method: http.MethodPost, target: "/v1/verify"}, s.token); err != nil {
			return err
		}
		for _, r := range requests {
			answer, err := c.send(r.request, s.token)
			if err != nil {
				return err
			}
			responses = append(responses, answer)
		}
		return nil
	})
	return responses, err
}

// compareResponses lists what a client that expects before would miss in after.
func compareResponses(before, after response) (changes []string, err error) {
	switch {
	case before.status != after.status:
		return []string{fmt.Sprintf("answers %d, not %d", after.status, before.status)}, nil
	case before.mediaType != after.mediaType:
		return []string{fmt.Sprintf("answers in %q, not %q", after.mediaType, before.mediaType)}, nil
	case before.mediaType != "application/json":
		return nil, nil
	}
	missing, err := missingFields(before.body, after.body)
	for _, field := range missing {
		changes = append(changes, "no longer answers with "+field)
	}
	return changes, err
}
