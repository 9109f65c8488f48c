package audithttp_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/audithttp"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestNotReadyRunsNoHandler(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{KeepResponse: true}, func(http.ResponseWriter, *http.Request) { t.Error("the handler ran") })
	logtest.Check(t, r.Close())
	if got := r.post("/", ""); got.status != 503 || !strings.Contains(got.body, "AUDIT_NOT_AVAILABLE") || got.header.Get("Retry-After") == "" {
		t.Errorf("%+v", got)
	}
}

// unwrapOnly hides Flush and Hijack from all but a ResponseController.
type unwrapOnly struct{ http.ResponseWriter }

func (w unwrapOnly) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func TestNothingLeavesWithoutAReceipt(t *testing.T) {
	for name, respond := range map[string]func(http.ResponseWriter) error{
		"short": func(w http.ResponseWriter) error { _, _ = io.WriteString(w, "plans"); return auditseal.ErrFailed },
		"long": func(w http.ResponseWriter) error {
			_, err := io.WriteString(w, strings.Repeat("plans", 20_000))
			return err
		},
		"flushed": func(w http.ResponseWriter) error { return http.NewResponseController(w).Flush() },
		"hijacked": func(w http.ResponseWriter) error {
			_, _, err := http.NewResponseController(w).Hijack()
			return err
		},
	} {
		r := newRig(t)
		r.failure = auditseal.ErrFailed
		r.outside = func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(unwrapOnly{w}, r) })
		}
		got := r.serve(audithttp.Options{}, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Set-Cookie", "session=1")
			if err := respond(w); !errors.Is(err, auditseal.ErrFailed) {
				t.Errorf("%s: the handler got %v", name, err)
			}
			_, _ = io.WriteString(w, "plans")
		}).post("/", "")
		if got.status != 500 || !strings.Contains(got.body, "AUDIT_FAILED") || strings.Contains(got.body, "plans") ||
			got.header.Get("Set-Cookie") != "" || got.header.Get("X-Request-Id") == "" {
			t.Errorf("%s: %.200v", name, got)
		}
	}
	r := newRig(t)
	r.failure = auditseal.ErrFailed
	if got := r.serve(audithttp.Options{KeepResponse: true}, http.NotFound).post("/", ""); got.status != 404 {
		t.Errorf("with KeepResponse: %+v", got)
	}
}

func TestHeldResponseArrivesAsItWasWritten(t *testing.T) {
	for _, text := range []string{"<html>", "<html>" + strings.Repeat("x", 200_000)} {
		r := newRig(t).serve(audithttp.Options{}, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Trailer", "Sum")
			_, _ = io.WriteString(w, text[:6])
			w.Header().Set("Late", "1")
			w.Header().Set("Sum", "7")
			_, _ = io.WriteString(w, text[6:])
		})
		got := r.post("/", "")
		if got.body != text || got.header.Get("Late") != "" || got.trailer.Get("Sum") != "7" || !strings.HasPrefix(got.header.Get("Content-Type"), "text/html") {
			t.Errorf("%.200v", got)
		}
		r.expect(has(`"status":200`))
	}
}

func TestPanicIsRecordedAndGoesOn(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "half")
		if r.URL.Path == "/stream" {
			w.(http.Flusher).Flush()
		}
		panic("oops")
	})
	if held, streamed := r.post("/", ""), r.post("/stream", ""); held.status != 0 || streamed.body != "half" {
		t.Errorf("%+v, %+v", held, streamed)
	}
	const panicked = `"outcome":"failure","reason":"panic"`
	records := r.expect(has(panicked, `"path":"/"}`), has(`"outcome":"success"`), has(panicked))
	if follows, _ := records[2].Text("detail.follows"); follows != records[1].ID {
		t.Errorf("the second record follows %q", follows)
	}
}

func TestHangUpIsRecorded(t *testing.T) {
	ctx, hangUp := context.WithCancel(t.Context())
	r := newRig(t).serve(audithttp.Options{}, func(_ http.ResponseWriter, r *http.Request) {
		hangUp()
		<-r.Context().Done()
	})
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.server.URL, nil)
	logtest.Check(t, err)
	if response, err := r.server.Client().Do(request); err == nil {
		response.Body.Close()
	}
	r.expect(has(`"outcome":"unknown","reason":"cancelled"`, `"cancelled":true`))
}

func TestStreamIsOnRecordBeforeItsFirstByte(t *testing.T) {
	proceed := make(chan struct{})
	r := newRig(t).serve(audithttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if err := errors.Join(control.SetWriteDeadline(time.Now().Add(time.Minute)), control.EnableFullDuplex(), control.Flush()); err != nil {
			t.Error(err)
		}
		<-proceed
		audithttp.Amend(r.Context(), func(e *auditseal.Event) { e.Reason = "done" })
	})
	response, err := r.server.Client().Get(r.server.URL)
	logtest.Check(t, err)
	defer response.Body.Close()
	if n := len(r.records()); n != 1 {
		t.Errorf("%d records while streaming", n)
	}
	close(proceed)
	r.expect(has(`"status":200}`), has(`"reason":"done"`, `"follows":"`))
}

func TestHijackerOnlyWhereThereIsOne(t *testing.T) {
	handler := func(w http.ResponseWriter, _ *http.Request) {
		hijacker, ok := w.(http.Hijacker)
		if !ok {
			w.WriteHeader(http.StatusNotImplemented)
		} else if conn, _, err := hijacker.Hijack(); err == nil {
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\nraw")
			conn.Close()
		}
	}
	r := newRig(t).serve(audithttp.Options{}, handler)
	if got := r.post("/", ""); got.body != "raw" {
		t.Errorf("%+v", got)
	}
	r.server.Config.Handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
	r.expect(has(`"outcome":"unknown","reason":"hijacked"`), has(`"status":501`))
}
