package audithttp_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/audithttp"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

// A rig is a real server in front of a real log.
type rig struct {
	*auditseal.Log
	t      *testing.T
	dir    string
	server *httptest.Server
	// outside wraps the middleware, and failure makes each Append fail.
	outside func(http.Handler) http.Handler
	failure error
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: logtest.Dir(t), outside: func(h http.Handler) http.Handler { return h }}
	r.Log = logtest.Open(t, r.dir, auditseal.Options{})
	return r
}

func (r *rig) Append(ctx context.Context, event auditseal.Event) (auditseal.Receipt, error) {
	if r.failure != nil {
		return auditseal.Receipt{}, r.failure
	}
	return r.Log.Append(ctx, event)
}

func (r *rig) serve(opts audithttp.Options, handler http.HandlerFunc) *rig {
	opts.Logger = logtest.Quiet()
	r.server = httptest.NewUnstartedServer(r.outside(audithttp.Middleware(r, opts)(handler)))
	r.server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, 0)
	r.server.Start()
	r.t.Cleanup(r.server.Close)
	return r
}

// A reply is a whole response. Its status is 0 if there was none.
type reply struct {
	status          int
	header, trailer http.Header
	body            string
}

// post takes a header as names and values in turn.
func (r *rig) post(path, body string, header ...string) reply {
	request, err := http.NewRequestWithContext(r.t.Context(), http.MethodPost, r.server.URL+path, strings.NewReader(body))
	logtest.Check(r.t, err)
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := r.server.Client().Do(request)
	if err != nil {
		return reply{}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // tests compare what came
	return reply{response.StatusCode, response.Header, response.Trailer, string(text)}
}

func (r *rig) records() []record.Record {
	return logtest.WithAction(r.t, os.DirFS(r.dir), "http.request")
}

// expect ends the server, and checks that each record holds the texts given for it.
func (r *rig) expect(want ...[]string) []record.Record {
	r.t.Helper()
	r.server.Close()
	records := r.records()
	if len(records) != len(want) {
		r.t.Fatalf("%d records, want %d", len(records), len(want))
	}
	for i, texts := range want {
		for _, text := range texts {
			if !strings.Contains(string(records[i].Line), text) {
				r.t.Errorf("record %d lacks %s: %.900s", i, text, records[i].Line)
			}
		}
	}
	return records
}

func has(texts ...string) []string { return texts }
