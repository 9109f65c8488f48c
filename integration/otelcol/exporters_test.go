//go:build integration

package otelcol_test

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/exporter/exportertest"
	"go.opentelemetry.io/collector/exporter/otlphttpexporter"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	"go.opentelemetry.io/otel/log"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	"go.opentelemetry.io/otel/trace"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

// A server is `auditseal serve`, on a port of loopback.
type server struct{ dir, url, token string }

func serve(t *testing.T) server {
	program, s := filepath.Join(t.TempDir(), "auditseal"), server{dir: logtest.Dir(t)}
	if output, err := exec.Command("go", "-C", "../..", "build", "-o", program, "./cmd/auditseal").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	command := exec.Command(program, "serve", "--listen", "127.0.0.1:0", "--dir", s.dir)
	stderr, err := command.StderrPipe()
	logtest.Check(t, err)
	logtest.Check(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Signal(os.Interrupt) // Wait tells if it had ended
		rest, _ := io.ReadAll(stderr)
		if err := command.Wait(); err != nil {
			t.Errorf("serve: %v: %s", err, rest)
		}
	})
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		text := strings.TrimSpace(lines.Text())
		if strings.HasPrefix(text, "asl_") && s.token == "" {
			s.token = text
		} else if address, ok := strings.CutPrefix(text, "The viewer is at "); ok {
			s.url = strings.TrimSuffix(address, "/")
			return s
		}
	}
	t.Fatal("serve did not say where it listens")
	return s
}

func (s server) one(t *testing.T, action string) record.Record {
	t.Helper()
	records := logtest.WithAction(t, os.DirFS(s.dir), action)
	if len(records) != 1 {
		t.Fatalf("%d records have the action %s", len(records), action)
	}
	return records[0]
}

func TestExporters(t *testing.T) {
	s := serve(t)
	t.Run("the Go SDK", s.testGoExporter)
	for _, encoding := range []string{"proto", "json"} {
		t.Run("the Collector in "+encoding, func(t *testing.T) { s.testCollectorExporter(t, encoding) })
	}
}

var traceID, spanID = [16]byte{0: 0xab, 15: 1}, [8]byte{7: 2}

const traceHex = "ab000000000000000000000000000001"

// A recorder keeps what the SDK emits, so that a test can export it and see the error.
type recorder struct {
	sdklog.Exporter
	records []sdklog.Record
}

func (r *recorder) Export(_ context.Context, records []sdklog.Record) error {
	for i := range records {
		r.records = append(r.records, records[i].Clone())
	}
	return nil
}

func (s server) testGoExporter(t *testing.T) {
	connect := func(token string) *otlploghttp.Exporter {
		exporter, err := otlploghttp.New(t.Context(), otlploghttp.WithEndpointURL(s.url+"/v1/logs"),
			otlploghttp.WithHeaders(map[string]string{"Authorization": "Bearer " + token}), otlploghttp.WithCompression(otlploghttp.GzipCompression))
		logtest.Check(t, err)
		return exporter
	}
	exporter := connect(s.token)
	emitted := &recorder{Exporter: exporter}
	logger := sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewSimpleProcessor(emitted))).Logger("shop")
	ctx := trace.ContextWithSpanContext(t.Context(), trace.NewSpanContext(trace.SpanContextConfig{TraceID: traceID, SpanID: spanID}))
	var event, login, large log.Record
	event.SetBody(attribute.MapValue(attribute.String("event_id", "e1"), attribute.String("action", "pay"), attribute.String("outcome", "denied")))
	login.SetEventName("login")
	login.SetSeverity(log.SeverityInfo)
	login.AddAttributes(attribute.String("user.id", "ana"), attribute.String("log.record.uid", "u1"))
	large.SetBody(attribute.StringValue(strings.Repeat("x", line.Limits{}.OrDefault().Bytes)))
	for _, r := range []log.Record{event, login, large} {
		logger.Emit(ctx, r)
	}

	logtest.Check(t, exporter.Export(ctx, emitted.records[:2]))
	if err := exporter.Export(ctx, emitted.records); err == nil || !strings.Contains(err.Error(), "log record 3") {
		t.Errorf("a partial success is reported as %v", err)
	}
	if err := connect("wrong").Export(ctx, emitted.records[:1]); err == nil || !strings.Contains(err.Error(), "401") {
		t.Errorf("a wrong token is reported as %v", err)
	}
	if stored := s.one(t, "pay"); stored.Outcome != record.Denied {
		t.Errorf("%+v", stored)
	}
	if stored := s.one(t, "login"); stored.Outcome != record.Unknown || stored.Principal != "ana" || stored.CorrelationID != traceHex {
		t.Errorf("%+v", stored)
	}
}

// testCollectorExporter uses the guide's settings, less the queue's storage, which is an extension.
func (s server) testCollectorExporter(t *testing.T, encoding string) {
	_, recipe, _ := strings.Cut(string(logtest.Read(t, "../..", "docs/guides/ship-logs.md")), "```yaml\n")
	recipe, _, _ = strings.Cut(recipe, "```")
	retrieved, err := confmap.NewRetrievedFromYAML([]byte(strings.NewReplacer("${env:AUDIT_TOKEN}", s.token, "storage: file_storage, ", "").Replace(recipe)))
	logtest.Check(t, err)
	whole, err := retrieved.AsConf()
	logtest.Check(t, err)
	factory := otlphttpexporter.NewFactory()
	settings, err := whole.Sub("exporters::" + factory.Type().String())
	logtest.Check(t, err)
	logtest.Check(t, settings.Merge(confmap.NewFromStringMap(map[string]any{"endpoint": s.url, "encoding": encoding})))
	config := factory.CreateDefaultConfig()
	logtest.Check(t, settings.Unmarshal(config))
	exporter, err := factory.CreateLogs(t.Context(), exportertest.NewNopSettings(factory.Type()), config)
	logtest.Check(t, err)
	logtest.Check(t, exporter.Start(t.Context(), componenttest.NewNopHost()))

	action := "refund." + encoding
	for range 2 {
		logs := plog.NewLogs()
		resource := logs.ResourceLogs().AppendEmpty()
		resource.Resource().Attributes().PutStr("host.name", "web-1")
		r := resource.ScopeLogs().AppendEmpty().LogRecords().AppendEmpty()
		r.SetTimestamp(1700000000123456789)
		r.SetTraceID(traceID)
		r.Attributes().PutStr("log.record.uid", action)
		r.Attributes().PutInt("large", 1<<62+1)
		r.Body().SetStr(`{"action":"` + action + `","outcome":"success"}`)
		logtest.Check(t, exporter.ConsumeLogs(t.Context(), logs))
	}
	logtest.Check(t, exporter.Shutdown(t.Context())) // it empties the queue
	stored := s.one(t, action)
	if header := jsonx.Value(stored.Detail).Get("otlp"); stored.Time.UnixMicro() != 1700000000123456 || header.Get("trace_id").Text() != traceHex ||
		string(header.Get("attributes", "large")) != "4611686018427387905" || header.Get("resource", "host.name").Text() != "web-1" {
		t.Errorf("at %v: %s", stored.Time, stored.Detail)
	}
}
