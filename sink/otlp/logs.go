package otlp

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/severity"
)

// maxAttribute keeps a long value from being sent twice. The body has all of it.
const maxAttribute = 1024

func newResource(attributes map[string]string) *resourcepb.Resource {
	all := map[string]string{"service.name": "auditseal"}
	maps.Copy(all, attributes)
	resource := &resourcepb.Resource{}
	for _, key := range slices.Sorted(maps.Keys(all)) {
		resource.Attributes = append(resource.Attributes, &commonpb.KeyValue{Key: printable.Text(key), Value: text(all[key])})
	}
	return resource
}

func newRequest(resource *resourcepb.Resource, batch []sink.Message) *request {
	scope := &logspb.ScopeLogs{Scope: &commonpb.InstrumentationScope{Name: "auditseal"}}
	for i := range batch {
		scope.LogRecords = append(scope.LogRecords, newLogRecord(&batch[i]))
	}
	return &request{ResourceLogs: []*logspb.ResourceLogs{{Resource: resource, ScopeLogs: []*logspb.ScopeLogs{scope}}}}
}

func newLogRecord(m *sink.Message) *logspb.LogRecord {
	r := &m.Record
	log := &logspb.LogRecord{
		TimeUnixNano:         unixNano(r.Time),
		ObservedTimeUnixNano: cmp.Or(unixNano(r.RecordedAt), unixNano(time.Now())),
		EventName:            attributeText(r.Action),
		Body:                 text(string(m.Body)),
		Attributes:           attributes(m),
	}
	log.SeverityNumber, log.SeverityText = logspb.SeverityNumber_SEVERITY_NUMBER_INFO, "INFO"
	if severity.IsWarning(r.Outcome) {
		log.SeverityNumber, log.SeverityText = logspb.SeverityNumber_SEVERITY_NUMBER_WARN, "WARN"
	}
	if ids := traceParent().FindStringSubmatch(r.CorrelationID); ids != nil {
		log.TraceId, _ = hex.DecodeString(ids[1])
		log.SpanId, _ = hex.DecodeString(ids[2])
	}
	return log
}

// traceParent matches the header of W3C Trace Context.
var traceParent = lazy.Regexp(`^00-([0-9a-f]{32})-([0-9a-f]{16})-[0-9a-f]{2}$`)

func attributes(m *sink.Message) []*commonpb.KeyValue {
	r := &m.Record
	list := []*commonpb.KeyValue{{Key: "auditseal.seq", Value: &commonpb.AnyValue{Value: &commonpb.AnyValue_IntValue{IntValue: r.Seq}}}}
	for _, field := range []struct{ key, value string }{
		{"log.record.uid", fmt.Sprintf("%s:%d", r.Log, r.Seq)},
		{"auditseal.log", r.Log},
		{"auditseal.hash", m.Hash.String()},
		{"auditseal.event_id", r.ID},
		{"auditseal.action", r.Action},
		{"auditseal.outcome", string(r.Outcome)},
		{"auditseal.reason", r.Reason},
		{"auditseal.principal", r.Principal},
		{"auditseal.tenant", r.Tenant},
		{"auditseal.resource", r.Resource},
		{"auditseal.remote_addr", r.RemoteAddr},
		{"auditseal.correlation_id", r.CorrelationID},
	} {
		if field.value != "" {
			list = append(list, &commonpb.KeyValue{Key: field.key, Value: text(attributeText(field.value))})
		}
	}
	if m.Replay {
		list = append(list, &commonpb.KeyValue{Key: "auditseal.replay", Value: &commonpb.AnyValue{Value: &commonpb.AnyValue_BoolValue{BoolValue: true}}})
	}
	return list
}

// text replaces broken UTF-8, for which protobuf would refuse the whole batch.
func text(s string) *commonpb.AnyValue {
	return &commonpb.AnyValue{Value: &commonpb.AnyValue_StringValue{StringValue: strings.ToValidUTF8(s, "\uFFFD")}}
}

// attributeText makes a value printable, and cuts it at maxAttribute bytes.
func attributeText(s string) string {
	if s = printable.Text(s); len(s) > maxAttribute {
		return strings.ToValidUTF8(s[:maxAttribute], "") + "…"
	}
	return s
}

// unixNano gives 0, which means unknown, for a time that is redacted or does not fit.
func unixNano(t time.Time) uint64 {
	if t.Unix() < 0 || t.After(time.Unix(0, math.MaxInt64)) {
		return 0
	}
	return uint64(t.UnixNano())
}
