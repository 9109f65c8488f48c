package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestErrorSaysWhetherTheEventMayBeStored(t *testing.T) {
	first := func(status int, code string, then fault) fault {
		return func(n int, w http.ResponseWriter, r *http.Request) bool {
			return n == 0 && fail(w, status, code) || then(n, w, r)
		}
	}
	// The second refusal asks for a pause that is longer than any timeout, which ends the retries.
	twice := func(status int, code string) fault {
		return func(n int, w http.ResponseWriter, _ *http.Request) bool {
			if n > 0 {
				w.Header().Set("Retry-After", "3600")
			}
			return fail(w, status, code)
		}
	}
	for name, c := range map[string]struct {
		fault fault
		want  string
	}{
		"unavailable":          {twice(503, "AUDIT_NOT_AVAILABLE"), "not available"},
		"overloaded":           {twice(429, "TOO_MANY_REQUESTS"), "not available"},
		"denied":               {always(403, "ACCESS_DENIED"), "not available"},
		"too large":            {always(413, "TOO_LARGE"), "invalid"},
		"unconfirmed":          {always(500, "AUDIT_FAILED"), "failed"},
		"a proxy's 503":        {always(503, ""), "failed"},
		"200 without receipts": {always(200, ""), "failed"},
		"doubt, then 503":      {first(500, "AUDIT_FAILED", always(503, "AUDIT_NOT_AVAILABLE")), "failed"},
		"doubt, then invalid":  {first(500, "AUDIT_FAILED", always(400, "INVALID_EVENT")), "failed"},
		"hangs up":             {func(int, http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }, "failed"},
		"silent":               {func(_ int, _ http.ResponseWriter, r *http.Request) bool { <-r.Context().Done(); return true }, "failed"},
		"nobody listens":       {nil, "not available"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address := nobody(t)
			if c.fault != nil {
				_, address = serve(t, c.fault)
			}
			// A request that the timeout cuts short is in doubt, whatever its answer would have been.
			opts := impatient
			if c.fault != nil && c.want != "failed" {
				opts = client.Options{Timeout: 20 * time.Second}
			}
			receipt, err := connect(t, opts, address).Append(t.Context(), logtest.Event(0))
			if kind(err) != c.want || receipt.Log != "" || c.want == "failed" && receipt.EventID == "" {
				t.Errorf("got %+v and %v; want %s", receipt, err, c.want)
			}
		})
	}
}

func TestLostAnswerIsAskedForAgainAtTheSameCollector(t *testing.T) {
	var holder *mock
	holder, first := serve(t, func(n int, _ http.ResponseWriter, r *http.Request) bool {
		if body, _ := io.ReadAll(r.Body); n < 2 {
			holder.store(httptest.NewRecorder(), string(body))
			panic(http.ErrAbortHandler)
		}
		return false
	})
	other, second := serve(t, nil)
	receipt, err := connect(t, client.Options{}, first, second).Append(t.Context(), logtest.Event(0))
	bodies, stored := holder.seen()
	if elsewhere, _ := other.seen(); err != nil || !receipt.Repeated || len(bodies) != 3 || len(stored) != 1 || elsewhere != nil {
		t.Fatalf("%+v, %v after %q, and %q elsewhere", receipt, err, bodies, elsewhere)
	}
	if !strings.Contains(stored[0], `"event_id":"`+receipt.EventID+`","ts":"`) {
		t.Errorf("id and time were left to the collector: %s", stored[0])
	}
}

func TestFailsOverAndStays(t *testing.T) {
	t.Parallel()
	for _, f := range []fault{always(503, "AUDIT_NOT_AVAILABLE"), always(401, "UNAUTHENTICATED"), always(500, "AUDIT_FAILED")} {
		bad, first := serve(t, f)
		good, second := serve(t, nil)
		c := connect(t, client.Options{Timeout: 2 * time.Second}, nobody(t), first, second)
		for n := range 3 {
			_, err := c.Append(t.Context(), logtest.Event(n))
			logtest.Check(t, err)
		}
		tried, _ := bad.seen()
		if _, stored := good.seen(); len(stored) != 3 || len(tried) == 0 || tried[len(tried)-1] != stored[0] {
			t.Errorf("stored %q after trying %q", stored, tried)
		}
	}
}

func TestCallersRetryReturnsToTheCollectorInDoubt(t *testing.T) {
	t.Parallel()
	var recovered atomic.Bool
	holder, first := serve(t, func(_ int, w http.ResponseWriter, _ *http.Request) bool {
		return !recovered.Load() && fail(w, 500, "AUDIT_FAILED")
	})
	// This refusal is not retried, so no request to the second is under way, and in doubt, at the timeout.
	_, second := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) bool {
		body, _ := io.ReadAll(r.Body)
		return !recovered.Load() && len(body) > 0 && fail(w, 401, "UNAUTHENTICATED")
	})
	c, event := connect(t, client.Options{Timeout: 2500 * time.Millisecond}, first, second), logtest.Event(0)
	receipt, err := c.Append(t.Context(), event)
	if kind(err) != "failed" {
		t.Fatal(err)
	}
	recovered.Store(true)
	event.ID = receipt.EventID
	_, err = c.Append(t.Context(), event)
	if _, stored := holder.seen(); err != nil || len(stored) != 1 {
		t.Errorf("%v; the first collector has %q, want the event", err, stored)
	}
}

func TestCallersRetryMayOvertakeTheFirstAttempt(t *testing.T) {
	arrived, overtaken := make(chan struct{}), make(chan struct{})
	m, address := serve(t, func(n int, _ http.ResponseWriter, _ *http.Request) bool {
		if n == 0 {
			close(arrived)
			<-overtaken
		}
		return false
	})
	c, event := connect(t, client.Options{}, address), logtest.Event(0)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	receipt, err := c.Append(gone, event)
	if kind(err) != "failed" {
		t.Fatal(err)
	}
	<-arrived
	event.ID = receipt.EventID
	_, err = c.Append(t.Context(), event)
	close(overtaken)
	logtest.Check(t, errors.Join(err, c.Close()))
	if bodies, stored := m.seen(); len(bodies) != 2 || len(stored) != 1 {
		t.Errorf("%d requests stored %q, want two requests and one event", len(bodies), stored)
	}
}

func TestEventWithItsOwnIDGetsTheCollectorsTime(t *testing.T) {
	m, address := serve(t, nil)
	event := logtest.Event(0)
	event.ID = "own"
	_, err := connect(t, client.Options{}, address).Append(t.Context(), event)
	if _, stored := m.seen(); err != nil || len(stored) != 1 || strings.Contains(stored[0], `"ts"`) {
		t.Errorf("%v; the collector has %q, want the event without a time", err, stored)
	}
}

func TestRetryOfWhatWasNeverStoredIsTheSameOnAnyClient(t *testing.T) {
	m, address := serve(t, func(n int, w http.ResponseWriter, _ *http.Request) bool {
		return n == 0 && fail(w, 403, "FORBIDDEN")
	})
	first, other, event := connect(t, client.Options{}, address), connect(t, client.Options{}, address), logtest.Event(0)
	receipt, err := first.Append(t.Context(), event)
	if !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Fatal(err)
	}
	event.ID = receipt.EventID
	for _, c := range []*client.Client{other, first} {
		_, err = c.Append(t.Context(), event)
		logtest.Check(t, err)
	}
	if _, stored := m.seen(); len(stored) != 1 {
		t.Errorf("the collector has %q, want one event", stored)
	}
}

func TestRetryAfterHoldsBackEveryCall(t *testing.T) {
	t.Parallel()
	_, address := serve(t, func(n int, w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Retry-After", "1")
		return n == 0 && fail(w, 429, "TOO_MANY_REQUESTS")
	})
	began := time.Now()
	if _, err := connect(t, client.Options{}, address).Append(t.Context(), logtest.Event(0)); err != nil || time.Since(began) < time.Second {
		t.Errorf("%v after %v", err, time.Since(began))
	}
	m, address := serve(t, func(_ int, w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Retry-After", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		return fail(w, 429, "TOO_MANY_REQUESTS")
	})
	c := connect(t, client.Options{}, address)
	for n := range 3 {
		if _, err := c.Append(t.Context(), logtest.Event(n)); kind(err) != "not available" || !strings.Contains(err.Error(), "429") {
			t.Error(err)
		}
	}
	if bodies, _ := m.seen(); len(bodies) != 1 || c.Ready(t.Context()) == nil {
		t.Errorf("%d requests, or ready, while told to wait", len(bodies))
	}
}

func TestCallsShareRequestsAndOnlyTheBadOneFails(t *testing.T) {
	for _, status := range []int{400, 403, 413} {
		m, address := serve(t, func(n int, w http.ResponseWriter, r *http.Request) bool {
			if n < 2 {
				time.Sleep(100 * time.Millisecond) // a slow disk
			}
			body, _ := io.ReadAll(r.Body)
			before, _, bad := strings.Cut(string(body), `"action":"bad"`)
			if bad && status == 403 {
				w.WriteHeader(status)
				fmt.Fprintf(w, `{"error":"ACCESS_DENIED","events":[{"index":%d,"message":"another tenant"}]}`, strings.Count(before, "\n"))
				return true
			}
			return bad && status == 413 && fail(w, status, "TOO_LARGE")
		})
		c := connect(t, client.Options{}, address)
		var calls sync.WaitGroup
		for n := range 64 {
			calls.Go(func() {
				event, want := logtest.Event(n), ""
				event.ID = fmt.Sprint(n)
				if n%8 == 3 {
					event.Action, want = "bad", "invalid"
				}
				if receipt, err := c.Append(t.Context(), event); kind(err) != want || err == nil && receipt.EventID != event.ID {
					t.Errorf("%d: call %d got %+v, %v", status, n, receipt, err)
				}
			})
		}
		calls.Wait()
		if bodies, stored := m.seen(); len(stored) != 56 || status == 400 && len(bodies) > 32 {
			t.Errorf("%d: %d stored in %d requests", status, len(stored), len(bodies))
		}
	}
}

func TestQueueIsBoundedAndWriteOutlivesItsCaller(t *testing.T) {
	proceed := make(chan struct{})
	m, address := serve(t, func(int, http.ResponseWriter, *http.Request) bool { <-proceed; return false })
	c := connect(t, client.Options{QueueSize: 1}, address)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	for n, want := range []string{"failed", "not available"} {
		if _, err := c.Append(gone, logtest.Event(n)); kind(err) != want {
			t.Errorf("call %d: %v; want %s", n, err, want)
		}
	}
	close(proceed)
	logtest.Check(t, c.Close())
	_, err := c.Append(t.Context(), logtest.Event(2))
	if _, stored := m.seen(); len(stored) != 1 || kind(err) != "not available" || kind(c.Ready(t.Context())) != "not available" {
		t.Errorf("after Close: %q stored, and %v", stored, err)
	}
}

func TestTokenStaysOutOfErrorsAndRedirects(t *testing.T) {
	t.Parallel()
	elsewhere, target := serve(t, nil)
	for _, echo := range []func(http.ResponseWriter, *http.Request){
		func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, target, http.StatusTemporaryRedirect)
		},
		func(w http.ResponseWriter, _ *http.Request) { fail(w, 401, token[:15]) },
		func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, `{"events":[{"index":0,"message":"\u001b[2J %s"}]}`, token)
		},
		func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			fmt.Fprintf(conn, "%s\r\n\r\n", token)
			conn.Close()
		},
	} {
		_, address := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) bool { echo(w, r); return true })
		_, err := connect(t, impatient, address).Append(t.Context(), auditseal.Event{Action: "a", Outcome: auditseal.Success})
		if err == nil || strings.Contains(err.Error(), token[:10]) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("error %q", err)
		}
	}
	if bodies, _ := elsewhere.seen(); bodies != nil {
		t.Error("a redirect was followed")
	}
}
