package audithttp_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/audithttp"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestOutcomeFollowsStatusAndNothingClaimedIsBelieved(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.URL.Path[1:])
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(status)
		w.WriteHeader(http.StatusTeapot)
	})
	var want [][]string
	for status, outcome := range map[int]string{204: "success", 304: "success", 401: "denied", 403: "denied", 404: "failure", 500: "failure"} {
		code := strconv.Itoa(status)
		if got := r.post("/"+code+"?code=q-secret", "", "Authorization", "Basic cm9vdDp4", "X-Forwarded-For", "203.0.113.9"); got.status != status {
			t.Errorf("got %d, want %d", got.status, status)
		}
		want = append(want, has(`"outcome":"`+outcome+`","principal":"anonymous"`, `"remote_addr":"127.0.0.1"`, `{"method":"POST","path":"/`+code+`","status":`+code+`}`))
	}
	r.expect(want...)
	logtest.InNoFile(t, r.dir, "q-secret", "cm9vdDp4")
}

func TestPrincipalFromOutside(t *testing.T) {
	r := newRig(t)
	r.outside = func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(w, audithttp.Authenticated(r, "sub-7", "oauth"))
		})
	}
	describe := func(_ *http.Request, e *auditseal.Event) { e.Tenant = "acme" }
	r.serve(audithttp.Options{Describe: describe}, http.NotFound).post("/", "")
	r.expect(has(`"principal":"sub-7","auth_source":"oauth","tenant":"acme"`))
}

func TestStrangersTextIsBoundedAndInert(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, audithttp.CorrelationID(r.Context()))
	})
	var want [][]string
	for id, kept := range map[string]bool{"req-1.a": true, "": false, "=1+1": false, "<b>": false, "a\xff": false, strings.Repeat("a", 129): false} {
		got := r.post("/%ff%1b"+strings.Repeat("p", 100_000), "", "X-Request-Id", id)
		if got.body == "" || got.body != got.header.Get("X-Request-Id") || (got.body == id) != kept {
			t.Errorf("%q became %q", id, got.body)
		}
		want = append(want, has(`"correlation_id":"`+got.body+`"`, `"path":"/%ff%1bppp`))
	}
	if size := len(r.expect(want...)[0].Line); size > 6000 {
		t.Errorf("a record of %d bytes", size)
	}
}

func TestDigestSaysWhatItCovers(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{MaxBody: 8}, func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.ParseInt(r.URL.Path[1:], 10, 64)
		_, _ = io.CopyN(w, r.Body, n)
	})
	digest := func(text string) string {
		logtest.Append(t, r.Log, auditseal.Event{Action: text, Outcome: auditseal.Success, Detail: []slog.Attr{auditseal.Digest("digest", []byte(text))}})
		return strings.Trim(string(logtest.WithAction(t, logtest.Load(t, r.dir), text)[0].Detail), "{}")
	}
	start, eight := digest("abc"), digest("abcdefgh")
	r.post("/3", "abc")
	r.post("/3", "abcdef")
	r.post("/0", "abc")
	if got := r.post("/99", "abcdefghij"); got.body != "abcdefghij" {
		t.Errorf("the handler read %q", got.body)
	}
	r.expect(has(`{"read":3,`+start+`}`), has(`{"read":3,`+start+`,"digest_of_first":3}`), has(`"body":{"read":0}`), has(`{"read":10,`+eight+`,"digest_of_first":8}`))
}

func TestAmendmentWinsButCannotKeepARequestOut(t *testing.T) {
	r := newRig(t).serve(audithttp.Options{}, func(_ http.ResponseWriter, r *http.Request) {
		audithttp.Authenticated(r, "ana", "password")
		audithttp.Amend(r.Context(), func(e *auditseal.Event) {
			size, _ := strconv.Atoi(r.URL.Path[1:])
			e.Outcome, e.Detail = auditseal.Denied, append(e.Detail, slog.String("note", strings.Repeat("x", size)))
		})
	})
	r.post("/1", "")
	r.post("/5000000", "")
	const common = `"outcome":"denied","principal":"ana"`
	r.expect(has(common, `"status":200,"note":"x"}`), has(common, `"status":200,"amendment_refused":true}`))
	if audithttp.Amend(context.Background(), nil) {
		t.Error("amended outside the middleware")
	}
}
