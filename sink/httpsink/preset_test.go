package httpsink_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/httpsink"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestEnvelopes(t *testing.T) {
	batch := sinktest.Messages(2)[1:]
	batch[0].Record.Time, batch[0].Record.Log = time.Date(2020, 1, 2, 3, 4, 5, 6000, time.UTC), "app-1"
	for _, test := range []struct {
		preset     httpsink.Preset
		line, want string
	}{
		{httpsink.Splunk{Index: "i", SourceType: "t", Host: "h"}, `{"n":1.0}`, `{"time":1577934245.000006,"index":"i","source":"auditseal","sourcetype":"t","host":"h","event":{"n":1.0}}`},
		{httpsink.Splunk{Source: "s"}, `{a},"b"`, `{"time":1577934245.000006,"source":"s","event":"{a},\"b\""}`},
		{httpsink.Datadog{Service: "s", Tags: []string{"a:1", "b"}}, `a,b`, `[{"ddsource":"auditseal","ddtags":"a:1,b","service":"s","status":"warning","audit_redated":true,"message":"a,b"}]`},
		{elastic, `a,b`, `{"create":{"_index":"audit","_id":"app-1:1"}}` + "\n" + `{"@timestamp":"2020-01-02T03:04:05.000006Z","message":"a,b"}` + "\n"},
	} {
		r := start(t, always(200, `{"code":0,"items":[{"create":{"status":201}}]}`))
		batch[0].Body = []byte(test.line)
		logtest.Check(t, open(t, httpsink.Options{URL: r.URL, Preset: test.preset, Token: token}).Deliver(t.Context(), batch))
		if got := string(r.bodies[0]); got != test.want {
			t.Errorf("got  %s\nwant %s", got, test.want)
		}
	}
}

func TestSplunkRequestsStayUnderAMegabyte(t *testing.T) {
	r, batch := start(t, splunk), sinktest.Messages(3000)
	logtest.Check(t, open(t, httpsink.Options{URL: r.URL, Preset: httpsink.Splunk{}, Token: token}).Deliver(t.Context(), batch))
	holdsExactly(t, r, batch)
	if len(r.bodies) != 2 || len(r.bodies[0]) > 1_000_000 {
		t.Errorf("%d requests, the first of %d bytes", len(r.bodies), len(r.bodies[0]))
	}
}

func TestAnswersOfProducts(t *testing.T) {
	item := func(status int, kind, reason string) string {
		return fmt.Sprintf(`{"errors":true,"items":[{"create":{"status":%d,"error":{"type":%q,"reason":%q}}}]}`, status, kind, reason)
	}
	for _, test := range []struct {
		preset       httpsink.Preset
		status       int
		answer, want string
	}{
		{httpsink.Splunk{}, 400, `{"text":"Incorrect index","code":7,"invalid-event-number":1}`, "again"},
		{httpsink.Splunk{}, 400, `{"text":"Data channel is missing","code":10}`, "again"},
		{httpsink.Splunk{}, 400, `{"text":"Invalid data format","code":6,"invalid-event-number":99}`, "refused"},
		{httpsink.Splunk{}, 503, `{"text":"Server is busy","code":9}`, "busy"},
		{httpsink.Splunk{}, 200, `{}`, "again"},
		{httpsink.Splunk{}, 200, `<html>Sign in</html>`, "again"},
		{httpsink.Datadog{}, 200, `<html>Sign in</html>`, "again"},
		{elastic, 200, `<html>Sign in</html>`, "again"},
		{elastic, 200, `{"errors":false,"items":[]}`, "again"},
		{elastic, 200, item(400, "index_closed_exception", "closed"), "again"},
		{elastic, 200, item(400, "illegal_argument_exception", "pipeline with id [p] does not exist"), "again"},
		{elastic, 200, item(400, "illegal_argument_exception", "Limit of total fields [1000] has been exceeded"), "refused"},
		{elastic, 200, `{"errors":false,"items":[{"create":{"status":201,"result":"created","failure_store":"used"}}]}`, "refused"},
		{elastic, 200, `{"errors":false,"items":[{"create":{"status":200,"result":"noop"}}]}`, "refused"},
		{elastic, 200, item(403, "cluster_block_exception", "read-only"), "again"},
		{elastic, 200, item(404, "index_not_found_exception", "no such index"), "again"},
	} {
		s := open(t, httpsink.Options{URL: start(t, always(test.status, test.answer)).URL, Preset: test.preset, Token: token})
		if got := meaning(s.Deliver(t.Context(), sinktest.Messages(1))); got != test.want {
			t.Errorf("%d %s: got %s, want %s", test.status, test.answer, got, test.want)
		}
	}
}

func TestDatadogLosesNothingInSilence(t *testing.T) {
	r, batch := start(t, datadog), sinktest.Messages(2000)
	batch[1].Record.Time = time.Now().Add(-19 * time.Hour)
	batch[2].Record.Time = time.Now().Add(3 * time.Hour)
	batch[1500].Body = []byte(`{"a":"` + strings.Repeat("x", 1_000_000) + `"}`)
	s := open(t, httpsink.Options{URL: r.URL, Preset: httpsink.Datadog{}, Token: token})
	if refusals := drain(t, s, batch); !slices.Equal(refusals, []int{1500}) {
		t.Errorf("refused %v", refusals)
	}
	holdsExactly(t, r, slices.Delete(batch, 1500, 1501))
	if redated := bytes.Count(r.bodies[0], []byte("audit_redated")); redated != 2 || len(r.bodies) != 3 {
		t.Errorf("%d redated, in %d requests", redated, len(r.bodies))
	}
}

func TestElasticsearchHoldsEachRecordOnceAfterABusyShard(t *testing.T) {
	r, batch := start(t, elasticsearch), sinktest.Messages(3)
	r.failures[batch[1].Record.Log+":1"] = `"status":429,"error":{"type":"es_rejected_execution_exception","reason":"queue is full"}`
	s := open(t, httpsink.Options{URL: r.URL, Preset: elastic, Token: token})
	if err := s.Deliver(t.Context(), batch); meaning(err) != "busy" {
		t.Fatalf("got %v", err)
	}
	logtest.Check(t, s.Deliver(t.Context(), batch))
	batch[1], batch[2] = batch[2], batch[1]
	holdsExactly(t, r, batch)
}
