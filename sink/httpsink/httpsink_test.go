package httpsink_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/relay"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/httpsink"
	"github.com/auditseal/auditseal/sink/sinktest"
)

var (
	elastic  = httpsink.Elasticsearch{Index: "audit"}
	products = map[string]struct {
		preset httpsink.Preset
		serve  product
	}{"lines": {nil, plain}, "splunk": {httpsink.Splunk{}, splunk}, "datadog": {httpsink.Datadog{}, datadog}, "elasticsearch": {elastic, elasticsearch}}
)

func TestConformance(t *testing.T) {
	for name, p := range products {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sinktest.Run(t, func(t *testing.T) sinktest.Rig {
				r := start(t, p.serve)
				way := relay.To(t, r.Listener.Addr().String())
				return sinktest.Rig{
					New: func() (sink.Sink, error) {
						return httpsink.New(httpsink.Options{URL: "http://" + way.Addr, Preset: p.preset, Token: token, Gzip: name == "datadog"})
					},
					Received: r.received, Stop: way.Stop, Start: way.Start, Stall: way.Stall,
				}
			})
		})
	}
}

// drain delivers as the log does, and returns the positions that were refused.
func drain(t *testing.T, s sink.Sink, batch []sink.Message) (refusals []int) {
	t.Helper()
	for done := 0; ; {
		err := s.Deliver(t.Context(), batch[done:])
		refused, ok := errors.AsType[*sink.RefusedError](err)
		if !ok || refused.Index < 0 {
			logtest.Check(t, err)
			return refusals
		}
		refusals, done = append(refusals, done+refused.Index), done+refused.Index+1
	}
}

func holdsExactly(t *testing.T, r *receiver, batch []sink.Message) {
	t.Helper()
	if held := r.received(); !slices.EqualFunc(held, batch, func(line []byte, m sink.Message) bool { return bytes.Equal(line, m.Body) }) {
		t.Errorf("the receiver holds %d lines that are not the %d sent", len(held), len(batch))
	}
}

func meaning(err error) string {
	switch {
	case err == nil:
		return "taken"
	case errors.As(err, new(*sink.RefusedError)):
		return "refused"
	case errors.As(err, new(*sink.BusyError)):
		return "busy"
	}
	return "again"
}

func TestOnlyTheBadRecordsAreRefused(t *testing.T) {
	for name, p := range products {
		t.Run(name, func(t *testing.T) {
			r, batch, bad := start(t, p.serve), sinktest.Messages(60), []int{0, 17, 18, 59}
			for _, i := range bad {
				batch[i].Body = []byte(`{"a":"poison"}`)
			}
			s := open(t, httpsink.Options{URL: r.URL, Preset: p.preset, Token: token, MaxRequestSize: 5000})
			if refusals := drain(t, s, batch); !slices.Equal(refusals, bad) {
				t.Errorf("refused %v, want %v", refusals, bad)
			}
			holdsExactly(t, r, slices.DeleteFunc(batch, func(m sink.Message) bool { return poisoned(m.Body) }))
		})
	}
}

func TestWhatAnAnswerMeans(t *testing.T) {
	for name, p := range products {
		for status, want := range map[int]string{400: "again", 401: "again", 403: "again", 404: "again", 408: "again", 413: "refused", 429: "busy", 500: "again", 503: "busy"} {
			s := open(t, httpsink.Options{URL: start(t, always(status, "")).URL, Preset: p.preset, Token: token})
			if err := s.Deliver(t.Context(), sinktest.Messages(2)); meaning(err) != want {
				t.Errorf("%s, always %d: got %s (%v), want %s", name, status, meaning(err), err, want)
			}
		}
	}
}

func TestAReceiverThatDislikesEmptyRequestsCanRefuse(t *testing.T) {
	r := start(t, func(r *receiver, request *http.Request, body []byte) (int, string) {
		if len(body) == 0 {
			return 400, "empty"
		}
		return plain(r, request, body)
	})
	batch := sinktest.Messages(5)
	batch[3].Body = []byte("poison")
	if refusals := drain(t, open(t, httpsink.Options{URL: r.URL, Token: token}), batch); !slices.Equal(refusals, []int{3}) {
		t.Errorf("refused %v", refusals)
	}
}

func TestAThrottledEmptyRequestBlamesNoSetting(t *testing.T) {
	r := start(t, func(_ *receiver, _ *http.Request, body []byte) (int, string) {
		if len(body) == 0 {
			return 429, ""
		}
		return 400, "no"
	})
	if err := open(t, httpsink.Options{URL: r.URL, Token: token}).Deliver(t.Context(), sinktest.Messages(1)); meaning(err) != "busy" {
		t.Errorf("got %v", err)
	}
}

func TestAnUntoldSizeLimitCostsNoRecord(t *testing.T) {
	r := start(t, func(r *receiver, request *http.Request, body []byte) (int, string) {
		if len(body) > 4000 {
			return 413, ""
		}
		return plain(r, request, body)
	})
	batch := sinktest.Messages(100)
	logtest.Check(t, open(t, httpsink.Options{URL: r.URL, Token: token}).Deliver(t.Context(), batch))
	holdsExactly(t, r, batch)
}

func TestRetryAfter(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"7": 7 * time.Second, "-3": 0, "soon": 0, "99999999999999999999": 10 * time.Minute,
		"Sun, 06 Nov 1994 08:49:37 GMT": 0, time.Now().Add(time.Hour).UTC().Format(http.TimeFormat): 10 * time.Minute,
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", value)
			w.WriteHeader(http.StatusTooManyRequests)
		}))
		err := open(t, httpsink.Options{URL: server.URL, Token: token}).Deliver(t.Context(), sinktest.Messages(1))
		if busy, ok := errors.AsType[*sink.BusyError](err); !ok || busy.RetryAfter != want {
			t.Errorf("%s: got %#v, want %v", value, err, want)
		}
		server.Close()
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	elsewhere := start(t, always(200, ""))
	for _, status := range []int{301, 302, 303, 307, 308} {
		server := httptest.NewServer(http.RedirectHandler(elsewhere.URL, status))
		err := open(t, httpsink.Options{URL: server.URL, Token: token}).Deliver(t.Context(), sinktest.Messages(1))
		if meaning(err) != "again" || !strings.Contains(err.Error(), "set url to the final address") || len(elsewhere.bodies) > 0 {
			t.Errorf("%d: %v, and %d requests went elsewhere", status, err, len(elsewhere.bodies))
		}
		server.Close()
	}
}

func TestErrorsHoldNoCredentialAndAreInert(t *testing.T) {
	r := start(t, func(_ *receiver, request *http.Request, _ []byte) (int, string) {
		user, password, _ := request.BasicAuth()
		return 401, fmt.Sprintln("\x1b[2J\r\n", user, password, request.URL, request.Header["Authorization"], request.Header["X-Key"], strings.Repeat("long ", 1e5))
	})
	s := open(t, httpsink.Options{
		URL:     "http://ana:pass%2Fword@" + r.Listener.Addr().String() + "/hooks/inpath-0123456789?key=inquery",
		Headers: http.Header{"x-key": {"inheader"}},
	})
	answered := s.Deliver(t.Context(), sinktest.Messages(1))
	r.Close()
	text := errors.Join(answered, s.Deliver(t.Context(), sinktest.Messages(1))).Error()
	for _, banned := range []string{"ana ", "pass", "inpath", "inquery", "inheader", r.headers[0].Get("Authorization")[6:], "\x1b", "\r"} {
		if strings.Contains(text, banned) {
			t.Errorf("%q is in: %s", banned, text)
		}
	}
	if len(text) > 1000 || !strings.Contains(text, "401 Unauthorized") || strings.Count(text, "\n") != 1 {
		t.Errorf("the errors are: %.2000s", text)
	}
}

func TestSignatureVerifiesWithTheReferenceLibrary(t *testing.T) {
	secret := "whsec_" + base64.StdEncoding.EncodeToString([]byte("thirty-two bytes for a test only"))
	verifier, err := webhooks.NewWebhook(secret)
	logtest.Check(t, err)
	r, batch := start(t, plain), sinktest.Messages(3)
	s := open(t, httpsink.Options{URL: r.URL, Token: token, SigningSecret: secret, Gzip: true})
	var ids []string
	for i, replay := range []bool{false, false, true} {
		batch[0].Replay = replay
		logtest.Check(t, s.Deliver(t.Context(), batch))
		logtest.Check(t, verifier.Verify(r.bodies[i], r.headers[i]))
		ids = append(ids, r.headers[i].Get("Webhook-Id"))
	}
	if ids[0] != ids[1] || ids[0] == ids[2] || r.headers[0].Get("Content-Encoding") != "gzip" {
		t.Errorf("ids of a request, its repeat and its replay: %v; headers %v", ids, r.headers[0])
	}
}

func TestTLS(t *testing.T) {
	r := start(t, plain)
	server := httptest.NewTLSServer(r.Config.Handler)
	defer server.Close()
	roots, batch := x509.NewCertPool(), sinktest.Messages(2)
	if err := open(t, httpsink.Options{URL: server.URL, Token: token, TLS: &tls.Config{RootCAs: roots}}).Deliver(t.Context(), batch); meaning(err) != "again" {
		t.Errorf("an unknown certificate: %v", err)
	}
	plainText := "http://" + server.Listener.Addr().String()
	if err := open(t, httpsink.Options{URL: plainText, Token: token}).Deliver(t.Context(), batch); meaning(err) != "again" {
		t.Errorf("the wrong scheme: %v", err)
	}
	roots.AddCert(server.Certificate())
	logtest.Check(t, open(t, httpsink.Options{URL: server.URL, Token: token, TLS: &tls.Config{RootCAs: roots}}).Deliver(t.Context(), batch))
	holdsExactly(t, r, batch)
}

func TestBadOptions(t *testing.T) {
	const local = "http://127.0.0.1:1"
	for want, opts := range map[string]httpsink.Options{
		"url is required":       {Preset: httpsink.Datadog{}, Token: "hunter2"},
		"url must be https://":  {URL: "127.0.0.1:1/?key=hunter2"},
		"must start with https": {URL: local, TLS: &tls.Config{}},
		"token is required":     {URL: local, Preset: httpsink.Splunk{}},
		"index is required":     {URL: local, Preset: httpsink.Elasticsearch{}},
		"on one line":           {URL: local, Token: "hunter2\r\nX: 1"},
		"a name is made of":     {URL: local, Headers: http.Header{"Key: hunter2": {""}}},
		"sets Content-Length":   {URL: local, Headers: http.Header{"content-length": {"1"}}},
		"given twice":           {URL: "http://u:hunter2@127.0.0.1:1", Token: "hunter2"},
		"signing_secret must":   {URL: local, SigningSecret: "hunter2="},
		"negative":              {URL: local, MaxRequestSize: -1},
	} {
		if _, err := httpsink.New(opts); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
