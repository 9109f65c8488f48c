package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const token = "s3cr3t-Zq81xPw47LmN0bVc"

// A fault may answer the n-th request with events, counted from 0, in the mock's place.
type fault func(n int, w http.ResponseWriter, r *http.Request) (answered bool)

// A mock is a collector that refuses the action "bad" and knows a repeat by its bytes.
type mock struct {
	fault fault

	mu     sync.Mutex
	bodies []string
	stored []string
	probes int
}

func serve(t *testing.T, f fault) (*mock, string) {
	m := &mock{fault: f}
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	return m, server.URL
}

func (m *mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	m.mu.Lock()
	n := len(m.bodies)
	if r.URL.Path == "/readyz" {
		m.probes++
	} else if len(body) > 0 {
		m.bodies = append(m.bodies, string(body))
	}
	m.mu.Unlock()
	switch {
	case r.URL.Path == "/readyz":
	case r.Header.Get("Authorization") != "Bearer "+token:
		fail(w, 401, "UNAUTHENTICATED")
	case len(body) == 0 || m.fault == nil || !m.fault(n, w, r):
		m.store(w, string(body))
	}
}

func (m *mock) store(w http.ResponseWriter, body string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var receipts, bad []string
	lines := slices.Collect(strings.Lines(body))
	for i, text := range lines {
		if strings.Contains(text, `"action":"bad"`) {
			bad = append(bad, fmt.Sprintf(`{"index":%d,"problems":[{"path":"action","message":"is not in the catalog"}]}`, i))
		}
	}
	if bad != nil {
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"error":"INVALID_EVENT","events":[%s]}`, strings.Join(bad, ","))
		return
	}
	for _, text := range lines {
		repeated := slices.Contains(m.stored, text)
		if !repeated {
			m.stored = append(m.stored, text)
		}
		receipts = append(receipts, fmt.Sprintf(`{"event_id":%s,"log":"mock","seq":%d,"hash":"%064d","repeated":%t}`,
			jsonx.Value(text).Get("event_id"), slices.Index(m.stored, text), 1, repeated))
	}
	fmt.Fprintf(w, `{"receipts":[%s]}`, strings.Join(receipts, ","))
}

func (m *mock) seen() (bodies, stored []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.bodies), slices.Clone(m.stored)
}

func fail(w http.ResponseWriter, status int, code string) bool {
	w.WriteHeader(status)
	fmt.Fprintf(w, `{"error":%q,"message":"no"}`, code)
	return true
}

func always(status int, code string) fault {
	return func(_ int, w http.ResponseWriter, _ *http.Request) bool { return fail(w, status, code) }
}

// nobody returns an address that refuses connections.
func nobody(t *testing.T) string { return "unix:" + filepath.Join(t.TempDir(), "none") }

func connect(t *testing.T, opts client.Options, addresses ...string) *client.Client {
	t.Helper()
	opts.Addresses = addresses
	if opts.Token == "" && opts.TokenFor == nil {
		opts.Token = token
	}
	c, err := client.New(opts)
	logtest.Check(t, err)
	t.Cleanup(func() { logtest.Check(t, c.Close()) })
	return c
}

var impatient = client.Options{Timeout: 400 * time.Millisecond, RequestTimeout: time.Second}

// kind names every class of error that err belongs to.
func kind(err error) (kinds string) {
	if _, ok := errors.AsType[*auditseal.InvalidError](err); ok {
		kinds += "invalid"
	}
	if errors.Is(err, auditseal.ErrNotAvailable) {
		kinds += "not available"
	}
	if errors.Is(err, auditseal.ErrFailed) {
		kinds += "failed"
	}
	return kinds
}
