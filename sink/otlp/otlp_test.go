package otlp_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/relay"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/otlp"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestConformance(t *testing.T) {
	for _, protocol := range protocols {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			sinktest.Run(t, func(t *testing.T) sinktest.Rig {
				r := start(t, protocol, script{})
				way := relay.To(t, r.addr)
				return sinktest.Rig{
					New:      func() (sink.Sink, error) { return otlp.New(r.options(way.Addr)) },
					Received: r.received, Stop: way.Stop, Start: way.Start, Stall: way.Stall,
				}
			})
		})
	}
}

func meaning(err error) string {
	if rejected, ok := errors.AsType[*sink.RejectedError](err); ok {
		return fmt.Sprint("rejected ", rejected.Count)
	}
	if refused, ok := errors.AsType[*sink.RefusedError](err); ok {
		return fmt.Sprint("refused ", refused.Index)
	}
	if busy, ok := errors.AsType[*sink.BusyError](err); ok && busy.RetryAfter > 0 {
		return fmt.Sprint("wait ", busy.RetryAfter)
	}
	if err != nil {
		return "again"
	}
	return "taken"
}

func TestWhatAnAnswerMeans(t *testing.T) {
	said := "because \x1b of " + key
	throttled := func(code codes.Code) *status.Status {
		detailed, err := status.New(code, said).WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(7 * time.Second)})
		logtest.Check(t, err)
		return detailed
	}
	for _, test := range []struct {
		script
		want string
	}{
		{script{failure: status.New(codes.InvalidArgument, said)}, "refused -1"},
		{script{failure: status.New(codes.InvalidArgument, said), onEmpty: status.New(codes.InvalidArgument, said)}, "again"},
		{script{failure: status.New(codes.InvalidArgument, said), onEmpty: throttled(codes.Unavailable)}, "wait 7s"},
		{script{failure: status.New(codes.Unauthenticated, said)}, "again"},
		{script{failure: status.New(codes.PermissionDenied, said)}, "again"},
		{script{failure: status.New(codes.Unimplemented, said)}, "again"},
		{script{failure: status.New(codes.Internal, said)}, "again"},
		{script{failure: status.New(codes.Unavailable, said)}, "again"},
		{script{failure: status.New(codes.ResourceExhausted, said)}, "again"},
		{script{failure: throttled(codes.Unavailable)}, "wait 7s"},
		{script{failure: throttled(codes.ResourceExhausted)}, "wait 7s"},
		{script{partial: &collector.ExportLogsPartialSuccess{RejectedLogRecords: 2, ErrorMessage: said}}, "rejected 2"},
		{script{partial: &collector.ExportLogsPartialSuccess{RejectedLogRecords: 1 << 60, ErrorMessage: said}}, "rejected 3"},
		{script{partial: &collector.ExportLogsPartialSuccess{ErrorMessage: "a warning"}}, "taken"},
	} {
		for _, protocol := range protocols {
			err := start(t, protocol, test.script).open(t).Deliver(t.Context(), sinktest.Messages(3))
			if meaning(err) != test.want || err != nil && !strings.Contains(err.Error(), `because \x1b of [hidden]`) {
				t.Errorf("%s, %v: got %s (%v), want %s", protocol, test.script, meaning(err), err, test.want)
			}
		}
	}
}

func TestARecordOverTheLimitIsRefused(t *testing.T) {
	batch := sinktest.Messages(1)
	batch[0].Body = bytes.Repeat([]byte("x"), 2<<20)
	for _, protocol := range protocols {
		if err := start(t, protocol, script{}).open(t).Deliver(t.Context(), batch); meaning(err) != "refused -1" {
			t.Errorf("%s: %v", protocol, err)
		}
	}
}

func TestAWebPageIsNoSuccess(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Sign in</html>") }))
	defer server.Close()
	r := &receiver{protocol: otlp.HTTPBinary, addr: server.Listener.Addr().String()}
	if err := r.open(t).Deliver(t.Context(), sinktest.Messages(1)); meaning(err) != "again" {
		t.Errorf("got %v", err)
	}
}

func TestAnEmptyBatchNoticesAnOutageOfGRPC(t *testing.T) {
	r := start(t, otlp.GRPC, script{})
	way := relay.To(t, r.addr)
	r.addr = way.Addr
	s := r.open(t)
	logtest.Check(t, s.Deliver(t.Context(), nil))
	way.Stop()
	logtest.Eventually(t, "an error", func() bool { return s.Deliver(t.Context(), nil) != nil })
	way.Start()
	logtest.Check(t, s.Deliver(t.Context(), nil))
}

func TestJSONIsAsOTLPSpecifies(t *testing.T) {
	r, batch := start(t, otlp.HTTPJSON, script{}), sinktest.Messages(4)
	denial := &batch[1].Record
	denial.Seq, denial.Time, denial.Principal = 9007199254740993, time.Unix(1700000000, 123456000), "a\r\nb"
	denial.CorrelationID, denial.Resource = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", strings.Repeat("€", 5000)
	batch[2].Replay, batch[3].Record.Time = true, time.Time{}
	logtest.Check(t, r.open(t).Deliver(t.Context(), batch))
	sent := jsontext.Value(r.raw)
	logtest.Check(t, sent.Compact())
	if n := strings.Count(string(sent), `"severityText":"WARN"`); n != 2 {
		t.Errorf("%d warnings for a denial and a failure", n)
	}
	for _, want := range []string{
		`"timeUnixNano":"1700000000123456000"`, `"severityNumber":13,"severityText":"WARN"`, `"eventName":"invoice.void"`,
		`"traceId":"0af7651916cd43dd8448eb211c80319c"`, `"spanId":"b7ad6b7169203331"`, `€…"`,
		`{"key":"auditseal.seq","value":{"intValue":"9007199254740993"}}`,
		`{"key":"auditseal.principal","value":{"stringValue":"a\\r\\nb"}}`,
		`{"key":"auditseal.replay","value":{"boolValue":true}}`,
		`{"key":"service.name","value":{"stringValue":"auditseal"}}`,
	} {
		if !bytes.Contains(sent, []byte(want)) {
			t.Errorf("%s is not in %s", want, sent)
		}
	}
	if got := r.logs[3].TimeUnixNano; got != 0 {
		t.Errorf("a redacted time became %d", got)
	}
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]otlp.Options{
		"url is required":   {Protocol: otlp.GRPC},
		"url must be":       {Protocol: otlp.GRPC, URL: "localhost:4317"},
		"no path or query":  {Protocol: otlp.GRPC, URL: "http://127.0.0.1:1/x"},
		"is not grpc,":      {Protocol: "udp", URL: "http://127.0.0.1:1"},
		"sets Content-Type": {URL: "http://127.0.0.1:1", Headers: http.Header{"content-type": {"a/b"}}},
	} {
		if _, err := otlp.New(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
