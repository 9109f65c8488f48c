package remote_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/remote"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func send(t *testing.T, url, token string, entries ...*line.Entry) []engine.AppendResult {
	t.Helper()
	client, err := remote.NewClient(remote.Options{URL: url, Token: token, RetryFor: time.Minute, Warnf: t.Logf})
	logtest.Check(t, err)
	defer client.Close()
	results, err := client.Send(t.Context(), entries)
	logtest.Check(t, err)
	return results
}

func TestLostAnswersAndSmallBodiesStoreEachEventOnceInOrder(t *testing.T) {
	rig := collectortest.Start(t, "")
	var requests atomic.Int64
	flaky := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short one is refused below
		if len(body) > 500 {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
			return
		}
		answer := rig.Want(200, rig.Admin, "POST /v1/import", string(body))
		if requests.Add(1)%2 == 1 {
			panic(http.ErrAbortHandler)
		}
		_, _ = w.Write(answer.Body)
	}))
	defer flaky.Close()
	var entries []*line.Entry
	for n := range 12 {
		entries = append(entries, &line.Entry{Event: record.Event{Action: "read", Outcome: record.Success, Resource: fmt.Sprint(n)}})
	}
	entries[3].Reason, entries[7].Action = strings.Repeat("x", 600), "auditseal.forged"
	var want, got []string
	for i, result := range send(t, flaky.URL, "unused", entries...) {
		if refused := result.Status == engine.Refused; refused != (i == 3 || i == 7) {
			t.Errorf("event %d: %+v", i, result)
		} else if !refused {
			want = append(want, fmt.Sprint(i, result.Receipt.Seq))
		}
	}
	for _, stored := range rig.Find("action=read") {
		got = append(got, fmt.Sprint(stored.Resource, " ", stored.Seq))
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestEveryFieldArrives(t *testing.T) {
	rig := collectortest.Start(t, "")
	entry := line.Entry{Format: "vault", RawDetail: []byte(`{"b":"\u0041<","a":1.50}`), Sanitized: []string{"detail.b"}, Event: record.Event{
		ID: "1", Time: time.Date(2020, 1, 2, 3, 4, 5, 6000, time.UTC), Action: "read", ActionVersion: 2, Outcome: record.Denied, Reason: "r",
		Principal: "p", PrincipalKind: "pk", AuthSource: "as", AuthenticatedBy: []string{"ab"}, Presenter: record.Party{Kind: "k", ID: "i"},
		Tenant: "acme", Scope: "s", Resource: "re", ResourceKind: "rk", RemoteAddr: "ra", CorrelationID: "c", Approvers: []string{"ap"},
		Policy: record.Policy{Generation: 3, Decision: "d", Matches: []record.Match{{ID: "m", Effect: "e"}}},
	}}
	for field, value := range reflect.ValueOf(entry.Event).Fields() {
		if value.IsZero() && field.Name != "Detail" {
			t.Errorf("%s needs a value here, and a place on the wire", field.Name)
		}
	}
	local := entry
	_, err := rig.Log.Append(t.Context(), &local)
	logtest.Check(t, err)
	// The log compares the content of a duplicate byte for byte.
	if result := send(t, rig.URL, rig.Admin, &entry)[0]; result.Status != engine.Duplicate {
		t.Errorf("the event changed on its way: %+v", result)
	}
	if result := send(t, rig.URL, rig.Token("other", "other", authz.Append), &entry)[0]; result.Status != engine.Refused {
		t.Errorf("another tenant's token stored it: %+v", result)
	}
}

func TestASignedOriginalDecidesTheFields(t *testing.T) {
	rig := collectortest.Start(t, "")
	rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"read","outcome":"denied"}`)
	original := rig.One("action=read").Line
	send(t, rig.URL, rig.Admin, &line.Entry{Format: "auditseal", RawDetail: original, Event: record.Event{Action: "read", Outcome: record.Success}})
	if stored := rig.One("format=auditseal"); stored.Outcome != record.Denied {
		t.Errorf("stored %s", stored.Line)
	}
	rig.Want(400, rig.Admin, "POST /v1/import", `[{"event_id":"1","action":"a","outcome":"success","submitter":{"kind":"file"}}]`)
}

func TestFormatAndSanitizedAreNoWayPastTheScreen(t *testing.T) {
	rig := collectortest.Start(t, "")
	event := record.Event{Action: "read", Outcome: record.Success}
	results := send(t, rig.URL, rig.Admin, &line.Entry{Event: event, Format: "tkeeper "}, &line.Entry{Event: event, Sanitized: []string{"password=hunter2"}})
	if results[0].Status != engine.Refused {
		t.Errorf("a format that only looks like a signed one: %+v", results[0])
	}
	if stored := rig.One("action=read").Line; bytes.Contains(stored, []byte("hunter2")) {
		t.Errorf("stored %s", stored)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(`[{"event_id":"1","action":"a","outcome":"success","detail":{"a":[1]},"format":"tkeeper"},{"event_id":"2","detail":{}}]`))
	f.Fuzz(func(t *testing.T, body []byte) {
		total := 0
		_ = remote.Decode(body, line.Limits{}.OrDefault(), func(item reader.Item, size int) error { // most bodies are malformed
			if total += size; total > len(body) || item.Entry.System || item.Err == nil && item.Entry.ID == "" {
				t.Fatalf("%+v, after %d bytes", item, total)
			}
			return nil
		})
	})
}
