package httpsink_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/httpsink"
)

const token = "t0ken-5f1c9a7e3b2d"

// A receiver answers as a product's documentation says. It takes no line that holds the word poison.
type receiver struct {
	*httptest.Server
	mu       sync.Mutex
	held     [][]byte
	bodies   [][]byte
	headers  []http.Header
	ids      map[string]bool
	failures map[string]string // what Elasticsearch answers, once, for a document's id
}

type product func(r *receiver, request *http.Request, body []byte) (status int, answer string)

func start(t *testing.T, serve product) *receiver {
	r := &receiver{ids: map[string]bool{}, failures: map[string]string{}}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := readBody(request)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.bodies, r.headers = append(r.bodies, body), append(r.headers, request.Header)
		status, answer := serve(r, request, body)
		w.WriteHeader(status)
		fmt.Fprint(w, answer)
	}))
	t.Cleanup(r.Close)
	return r
}

func readBody(request *http.Request) ([]byte, error) {
	if request.Header.Get("Content-Encoding") != "gzip" {
		return io.ReadAll(request.Body)
	}
	decompressed, err := gzip.NewReader(request.Body)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(decompressed)
}

func (r *receiver) received() [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.held)
}

func open(t *testing.T, opts httpsink.Options) *httpsink.Sink {
	t.Helper()
	s, err := httpsink.New(opts)
	logtest.Check(t, err)
	t.Cleanup(func() { logtest.Check(t, s.Close()) })
	return s
}

func always(status int, answer string) product {
	return func(*receiver, *http.Request, []byte) (int, string) { return status, answer }
}

func poisoned(line []byte) bool { return bytes.Contains(line, []byte("poison")) }

func plain(r *receiver, request *http.Request, body []byte) (int, string) {
	switch {
	case request.Header.Get("Authorization") != "Bearer "+token:
		return 401, ""
	case request.Header.Get("Content-Type") != "application/x-ndjson":
		return 415, ""
	case poisoned(body):
		return 400, "no"
	}
	for line := range bytes.Lines(body) {
		r.held = append(r.held, line[:len(line)-1])
	}
	return 204, ""
}

func splunk(r *receiver, request *http.Request, body []byte) (int, string) {
	switch {
	case request.URL.Path != "/services/collector/event":
		return 404, `{"text":"The requested URL was not found on this server.","code":404}`
	case request.Header.Get("Authorization") != "Splunk "+token:
		return 403, `{"text":"Invalid token","code":4}`
	}
	for i, line := range bytes.Split(body, []byte("\n")) {
		var entry struct {
			Event jsontext.Value `json:"event"`
		}
		if json.Unmarshal(line, &entry) != nil || poisoned(line) {
			return 400, fmt.Sprintf(`{"text":"Invalid data format","code":6,"invalid-event-number":%d}`, i)
		}
		r.held = append(r.held, entry.Event)
	}
	return 200, `{"text":"Success","code":0}`
}

func datadog(r *receiver, request *http.Request, body []byte) (int, string) {
	var entries []struct {
		Timestamp int64          `json:"timestamp"`
		Audit     jsontext.Value `json:"audit"`
	}
	switch {
	case request.URL.Path != "/api/v2/logs":
		return 404, ""
	case request.Header.Get("DD-API-KEY") != token:
		return 403, `{"errors":[{"status":"403","title":"Forbidden"}]}`
	case json.Unmarshal(body, &entries) != nil || poisoned(body):
		return 400, `{"errors":[{"status":"400","title":"Bad Request"}]}`
	case len(body) > 5_000_000 || len(entries) > 1000:
		return 413, ""
	}
	for _, entry := range entries {
		if entry.Timestamp == 0 || time.Since(time.UnixMilli(entry.Timestamp)) < 18*time.Hour {
			r.held = append(r.held, entry.Audit[:min(len(entry.Audit), 1_000_000)])
		}
	}
	return 202, "{}"
}

func elasticsearch(r *receiver, request *http.Request, body []byte) (int, string) {
	switch {
	case request.URL.Path != "/_bulk":
		return 405, ""
	case request.Header.Get("Authorization") != "ApiKey "+token:
		return 401, `{"error":{"type":"security_exception"},"status":401}`
	case !bytes.HasSuffix(body, []byte("\n")):
		return 400, `{"error":{"type":"illegal_argument_exception"},"status":400}`
	}
	var items [][]byte
	for pair := range slices.Chunk(slices.Collect(bytes.Lines(body)), 2) {
		var action struct {
			Create struct {
				ID string `json:"_id"`
			} `json:"create"`
		}
		var document struct {
			Timestamp time.Time      `json:"@timestamp"`
			Audit     jsontext.Value `json:"audit"`
		}
		malformed := json.Unmarshal(pair[0], &action) != nil || json.Unmarshal(pair[1], &document) != nil
		id, result := action.Create.ID, `"status":201`
		switch {
		case malformed || document.Timestamp.IsZero() || poisoned(pair[1]):
			result = `"status":400,"error":{"type":"document_parsing_exception","reason":"failed to parse"}`
		case r.failures[id] != "":
			result, r.failures[id] = r.failures[id], ""
		case r.ids[id]:
			result = `"status":409,"error":{"type":"version_conflict_engine_exception","reason":"document already exists"}`
		default:
			r.ids[id], r.held = true, append(r.held, document.Audit)
		}
		items = append(items, fmt.Appendf(nil, `{"create":{"_id":%q,%s}}`, id, result))
	}
	list := bytes.Join(items, []byte(","))
	return 200, fmt.Sprintf(`{"took":1,"errors":%t,"items":[%s]}`, bytes.Contains(list, []byte(`"error"`)), list)
}
