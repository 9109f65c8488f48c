package server_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/otlp"
	"github.com/auditseal/auditseal/sink/sinktest"
)

const otlpJSON, otlpProtobuf = "application/json; charset=utf-8", "application/x-protobuf"

func otlpRequest(records ...string) string {
	return `{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + strings.Join(records, ",") + `]}]}]}`
}

func otlpRecord(body, key, value string) string {
	return fmt.Sprintf(`{"timeUnixNano":"1700000000123456789","body":{"stringValue":%q},"attributes":[{"key":%q,"value":{"stringValue":%q}}]}`, body, key, value)
}

func postLogs(t *testing.T, rig *collectortest.Rig, status int, token, mediaType, compression, body string) *collectortest.Answer {
	t.Helper()
	request := rig.Request(token, "POST /v1/logs", body)
	request.Header.Set("Content-Type", mediaType)
	request.Header.Set("Content-Encoding", compression)
	answer := rig.Do(request)
	if answer.Status != status {
		t.Fatalf("status %d, want %d: %.300s", answer.Status, status, answer.Body)
	}
	return answer
}

func gzipText(t *testing.T, text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write([]byte(text))
	logtest.Check(t, err)
	logtest.Check(t, w.Close())
	return packed.String()
}

func TestOTLPRetriesAreStoredOnceAndRecordsAreNeverMerged(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	body := otlpRequest(otlpRecord("once", "log.record.uid", "u1"), otlpRecord("reused", "log.record.uid", "u1"),
		otlpRecord("alike", "user.id", "ana"), otlpRecord("alike", "user.id", "ana"))
	encoder, err := zstd.NewWriter(nil)
	logtest.Check(t, err)
	for compression, sent := range map[string]string{"": body, "gzip": gzipText(t, body), "zstd": string(encoder.EncodeAll([]byte(body), nil))} {
		if answer := postLogs(t, rig, 200, rig.Admin, otlpJSON, compression, sent); string(answer.Body) != "{}" {
			t.Errorf("%s", answer.Body)
		}
	}
	for message, want := range map[string]int{"once": 1, "reused": 1, "alike": 6} {
		if got := len(rig.Find("detail.message=" + message)); got != want {
			t.Errorf("%q is stored %d times, want %d", message, got, want)
		}
	}
}

func TestOTLPPartialSuccess(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	const secret = "correct-horse-battery"
	answer := postLogs(t, rig, 200, rig.Token("shipper", "acme", authz.Append), otlpJSON, "", otlpRequest(
		otlpRecord(`{"msg":"hello","password":"`+secret+`"}`, "http.request.header.authorization", secret),
		otlpRecord("other", "auditseal.tenant", "globex"), otlpRecord(strings.Repeat("x", rig.Log.Limits().Bytes), "a", "b")))
	partial, err := jsonx.Compact(nil, answer.Body)
	logtest.Check(t, err)
	if partial = partial.Get("partialSuccess"); string(partial.Get("rejectedLogRecords")) != `"2"` || !strings.HasPrefix(partial.Get("errorMessage").Text(), "log record 2: ") {
		t.Errorf("%s", answer.Body)
	}
	if stored := rig.One("action=otlp.log"); stored.Tenant != "acme" || stored.Submitter.ID != "shipper" || len(rig.Find("action=auditseal.event.rejected")) != 2 {
		t.Errorf("%+v", stored)
	}
	logtest.InNoFile(t, rig.Dir, secret)
}

func TestOTLPRequestsThatMustNotBeRetried(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "[server]\nmax_body = \"1MiB\"")
	good := otlpRequest(otlpRecord("hello", "a", "b"))
	manyCopies := `{"resourceLogs":[{"resource":{"attributes":[{"key":"a","value":{"stringValue":"` + strings.Repeat("x", 500_000) +
		`"}}]},"scopeLogs":[{"logRecords":[` + strings.Repeat("{},", 1000) + `{}]}]}]}`
	for _, test := range []struct {
		status                              int
		token, mediaType, compression, body string
	}{
		{401, "", otlpJSON, "", good},
		{403, rig.Token("reader", "", authz.Read), otlpProtobuf, "", ""},
		{400, rig.Admin, otlpProtobuf, "", "\x0a\x05"},
		{400, rig.Admin, otlpJSON, "", anEvent},
		{400, rig.Admin, otlpJSON, "gzip", gzipText(t, good)[:40]},
		{413, rig.Admin, otlpJSON, "gzip", gzipText(t, good+strings.Repeat(" ", 1<<20))},
		{413, rig.Admin, otlpJSON, "", manyCopies},
		{415, rig.Admin, otlpJSON, "br", good},
		{415, rig.Admin, "text/plain", "", good},
	} {
		answer := postLogs(t, rig, test.status, test.token, test.mediaType, test.compression, test.body)
		var status statuspb.Status
		if test.mediaType == otlpJSON {
			status.Message = collectortest.Decode[map[string]string](t, answer)["message"]
		} else {
			logtest.Check(t, proto.Unmarshal(answer.Body, &status))
		}
		if status.GetMessage() == "" {
			t.Errorf("%d has no message: %q", test.status, answer.Body)
		}
	}
	postLogs(t, rig, 200, rig.Admin, otlpProtobuf, "", "")
	if stored := rig.Find("action=otlp.log"); len(stored) > 0 {
		t.Errorf("%d records are stored", len(stored))
	}
}

func TestOTLPIsRetriedWhileRecordsAreNotConfirmed(t *testing.T) {
	t.Parallel()
	// The sink takes everything but our record, so the log is ready until that has been written.
	siem := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); bytes.Contains(body, []byte("otlp.log")) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	t.Cleanup(siem.Close)
	rig := collectortest.Start(t, fmt.Sprintf("delivery = { confirm = [\"siem\"], timeout = \"1s\", drain = \"1ms\" }\n[[sink]]\nname = \"siem\"\ntype = \"http\"\nurl = %q", siem.URL))
	for _, cause := range []string{"AUDIT_FAILED", "AUDIT_NOT_AVAILABLE"} {
		answer := postLogs(t, rig, 503, rig.Admin, otlpJSON, "", otlpRequest(otlpRecord("hello", "a", "b")))
		if answer.Header.Get("Retry-After") == "" || !bytes.Contains(answer.Body, []byte(cause)) {
			t.Errorf("want %s: %v: %s", cause, answer.Header, answer.Body)
		}
	}
	rig.One("action=otlp.log")
}

func TestOurOwnOTLPSinkIsRead(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	batch := sinktest.MessagesOf(auditseal.Event{Action: "pay", Outcome: "denied", Principal: "ana"})
	for _, protocol := range []otlp.Protocol{otlp.HTTPBinary, otlp.HTTPJSON} {
		s, err := otlp.New(otlp.Options{URL: rig.URL, Protocol: protocol, Headers: http.Header{"Authorization": {"Bearer " + rig.Admin}}})
		logtest.Check(t, err)
		logtest.Check(t, s.Deliver(t.Context(), batch))
		logtest.Check(t, s.Close())
	}
	if stored := rig.One("action=pay outcome=denied principal=ana"); !bytes.Equal(stored.Detail, batch[0].Body) {
		t.Errorf("the line is stored as %s", stored.Detail)
	}
}

func TestAProtectedValueIsHiddenInTheOTLPHeaderToo(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, `protect = ["principal"]`)
	const name = "ana.lima@example.com"
	postLogs(t, rig, 200, rig.Admin, otlpJSON, "", otlpRequest(
		otlpRecord("hello", "user.id", name), otlpRecord(`{"action":"pay","principal":"`+name+`"}`, "user.id", name)))
	for _, action := range []string{"otlp.log", "pay"} {
		stored := rig.One("action=" + action)
		if stored.Principal == name || bytes.Contains(stored.Detail, []byte(name)) || !bytes.Contains(stored.Detail, []byte(`"user.id"`)) {
			t.Errorf("%s: %s", stored.Principal, stored.Detail)
		}
	}
}

func TestOTLPKeepsNoBrokenEventWhereProtectCannotReach(t *testing.T) {
	t.Parallel()
	var records []string
	for _, body := range []string{`{"action":"a","principal":"ana-b","ts":"soon"}`, `{"action":"a","principal":"ana-b","ou`, `{"level":"info"}`, `{braces} in text`} {
		records = append(records, otlpRecord(body, "host", "web-1"))
	}
	for settings, plain := range map[string]int{`protect = ["principal"]`: 2, `protect = ["principal", "detail.message"]`: 4} {
		rig := collectortest.Start(t, settings)
		postLogs(t, rig, 200, rig.Admin, otlpJSON, "", otlpRequest(records...))
		kept, refused := rig.Find("action=otlp.log"), rig.Find("action=auditseal.event.rejected")
		if len(kept) != plain || len(refused) != len(records)-plain {
			t.Errorf("%s: %d kept, and %d refused", settings, len(kept), len(refused))
		}
		for _, stored := range append(kept, refused...) {
			if bytes.Contains(stored.Line, []byte(`ana-b\"`)) || bytes.Contains(stored.Line, []byte(`ana-b"`)) {
				t.Errorf("%s: stored %s", settings, stored.Line)
			}
		}
	}
}
