// Package collectortest runs a whole collector inside a test, and holds every
// answer to docs/openapi.yaml.
package collectortest

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/collector"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

// A Rig is a collector on a port of loopback, which stops with the test.
type Rig struct {
	*collector.Collector
	Dir, ConfigFile string
	URL             string
	Client          *http.Client
	// Admin is the first token, if there is one.
	Admin string
	// Stop stops the collector and closes its log.
	Stop func()

	t testing.TB
}

// Start runs a collector on a new log, with a configuration's text.
func Start(t testing.TB, settings string) *Rig { return StartIn(t, logtest.Dir(t), settings) }

// StartIn is Start for the log in dir.
func StartIn(t testing.TB, dir, settings string) *Rig {
	t.Helper()
	r := &Rig{t: t, Dir: dir, ConfigFile: filepath.Join(t.TempDir(), "auditseal.toml"), Client: &http.Client{Transport: &http.Transport{}}}
	r.Configure(settings)
	loaded, err := config.Load(r.ConfigFile)
	logtest.Check(t, err)
	plan, err := collector.NewPlan(loaded)
	logtest.Check(t, err)
	opts, err := loaded.Options()
	logtest.Check(t, err)
	opts.Logger = logtest.Quiet()
	opts.Evidence, err = loaded.Evidence()
	logtest.Check(t, err)
	logtest.Check(t, loaded.AddSinks(&opts, dir))
	logtest.Check(t, plan.Bind(append([]string{"127.0.0.1:0"}, loaded.Addresses()...), false))
	log := logtest.Open(t, dir, opts)
	r.Collector, err = collector.Start(control.Of(log), plan, "test")
	logtest.Check(t, err)
	r.Stop = sync.OnceFunc(func() {
		r.Client.CloseIdleConnections()
		logtest.Check(t, r.Collector.Stop())
		logtest.Check(t, log.Close())
	})
	t.Cleanup(r.Stop)
	r.URL = r.URLs()[0]
	r.Admin, err = r.FirstToken(t.Context())
	logtest.Check(t, err)
	return r
}

// Configure replaces the configuration file.
func (r *Rig) Configure(settings string) {
	logtest.Check(r.t, os.WriteFile(r.ConfigFile, []byte(settings), 0o600))
}

// Token creates a token.
func (r *Rig) Token(name, tenant string, allow ...authz.Permission) string {
	r.t.Helper()
	secret, _, err := r.Log.CreateToken(r.t.Context(), engine.Actor{}, name, authz.Grant{Allow: allow, Tenant: tenant}, 0)
	logtest.Check(r.t, err)
	return secret
}

// An Answer is a whole response.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// JSON returns the body, for looking into.
func (a *Answer) JSON() jsonx.Value { return bytes.TrimSpace(a.Body) }

// Decode returns the body as a T.
func Decode[T any](t testing.TB, a *Answer) (value T) {
	t.Helper()
	logtest.Check(t, json.Unmarshal(a.Body, &value))
	return value
}

// Request returns a request for a line such as "GET /v1/events?limit=1". The token may be "".
func (r *Rig) Request(token, line, body string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.URL+target, strings.NewReader(body))
	logtest.Check(r.t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return request
}

// Do sends a request.
func (r *Rig) Do(request *http.Request) *Answer {
	r.t.Helper()
	response, err := r.Client.Do(request)
	logtest.Check(r.t, err)
	defer response.Body.Close()
	answer := &Answer{Status: response.StatusCode, Header: response.Header}
	if response.Header.Get("Content-Type") != "text/event-stream" {
		answer.Body, err = io.ReadAll(response.Body)
		logtest.Check(r.t, err)
	}
	checkAnswer(r.t, request, answer)
	return answer
}

// Want sends a request, and ends the test unless the answer has the status.
func (r *Rig) Want(status int, token, line, body string) *Answer {
	r.t.Helper()
	answer := r.Do(r.Request(token, line, body))
	if answer.Status != status {
		r.t.Fatalf("%s: status %d, want %d: %.500s", line, answer.Status, status, answer.Body)
	}
	return answer
}

// Find returns the stored records that meet search terms.
func (r *Rig) Find(text string) (records []record.Record) {
	r.t.Helper()
	terms, err := filter.Parse(text)
	logtest.Check(r.t, err)
	for hit, err := range search.Folder(os.DirFS(r.Dir)).Find(r.t.Context(), search.Request{Filter: terms}) {
		logtest.Check(r.t, err)
		parsed, err := record.Parse(bytes.Clone(hit.Line))
		logtest.Check(r.t, err)
		records = append(records, parsed)
	}
	return records
}

// One ends the test unless exactly one stored record meets search terms.
func (r *Rig) One(text string) record.Record {
	r.t.Helper()
	records := r.Find(text)
	if len(records) != 1 {
		r.t.Fatalf("%d records meet %s", len(records), text)
	}
	return records[0]
}
