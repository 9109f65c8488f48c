package otlp

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func request(records ...string) string {
	return `{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + strings.Join(records, ",") + `]}]}]}`
}

func text(s string) string { return `{"stringValue":` + string(jsonx.AppendString(nil, s)) + `}` }

// pairs returns a list of KeyValues, from keys and strings in turn.
func pairs(all ...string) string {
	var list []string
	for pair := range slices.Chunk(all, 2) {
		list = append(list, fmt.Sprintf(`{"key":%q,"value":%s}`, pair[0], text(pair[1])))
	}
	return "[" + strings.Join(list, ",") + "]"
}

// toProtobuf encodes a request with the generated types. It would take hex ids for base64.
func toProtobuf(t testing.TB, request string) []byte {
	var data logspb.LogsData
	logtest.Check(t, protojson.Unmarshal([]byte(request), &data))
	encoded, err := proto.Marshal(&data)
	logtest.Check(t, err)
	return encoded
}

func read(body []byte, encoding Encoding) (all []reader.Item, err error) {
	err = Read(bytes.Clone(body), encoding, reader.Options{Repair: true}, func(items []reader.Item) error {
		all = append(all, items...)
		return nil
	})
	return all, err
}

func inBothEncodings(t *testing.T, request string, check func(encoding Encoding, item reader.Item)) {
	t.Helper()
	for encoding, body := range map[Encoding][]byte{JSON: []byte(request), Protobuf: toProtobuf(t, request)} {
		items, err := read(body, encoding)
		if err != nil || len(items) != 1 {
			t.Fatalf("%s: %d items, %v", encoding, len(items), err)
		}
		check(encoding, items[0])
	}
}

const everyKind = `{"resourceLogs":[{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"shop"}}]},
	"scopeLogs":[{"scope":{"name":"lib","version":"2"},"logRecords":[{
	"timeUnixNano":"1700000000000000001","observedTimeUnixNano":1700000001000000000,"severityNumber":9,"severityText":"INFO",
	"droppedAttributesCount":2,"body":{"arrayValue":{"values":[{"intValue":"-9223372036854775808"},{"intValue":7},{}]}},"attributes":[
	{"key":"b","value":{"boolValue":false}},{"key":"d","value":{"doubleValue":1.5}},{"key":"n","value":{"doubleValue":"NaN"}},
	{"key":"x","value":{"bytesValue":"/wA="}},{"key":"m","value":{"kvlistValue":{"values":[{"key":"k","value":{"stringValue":"é\n"}}]}}}]}]}]}]}`

func TestEveryKindOfValueIsKept(t *testing.T) {
	const want = `{"otlp":{"time":"2023-11-14T22:13:20.000000001Z","observed_time":"2023-11-14T22:13:21Z","severity_number":9,"severity_text":"INFO",` +
		`"attributes":{"b":false,"d":1.5,"n":"NaN","x":"/wA=","m":{"k":"é\n"}},"dropped_attributes_count":2,` +
		`"resource":{"service.name":"shop"},"scope":{"name":"lib","version":"2"}},"message":[-9223372036854775808,7,null]}`
	inBothEncodings(t, everyKind, func(encoding Encoding, item reader.Item) {
		if string(item.Entry.RawDetail) != want || !item.Entry.Time.Equal(time.Unix(1700000000, 1)) {
			t.Errorf("%s: at %v: %s", encoding, item.Entry.Time, item.Entry.RawDetail)
		}
	})
}

func TestWhatARecordBecomes(t *testing.T) {
	for _, test := range []struct{ name, record, want string }{ // format, id, action, outcome, principal
		{"nothing", `{}`, "otlp||otlp.log|unknown|"},
		{"a severity is no outcome", `{"severityNumber":17,"body":` + text("ok") + `}`, "otlp||otlp.log|unknown|"},
		{"nor is a status", `{"attributes":` + pairs("http.response.status_code", "200") + `}`, "otlp||otlp.log|unknown|"},
		{"an event in a string", `{"body":` + text(`{"action":"pay","outcome":"denied","principal":"ana"}`) + `,"attributes":` + pairs("log.record.uid", "u1", "user.id", "bo") + `}`, "|u1|pay|denied|ana"},
		{"an event in a map", `{"body":{"kvlistValue":{"values":` + pairs("action", "pay", "event_id", "e1") + `}},"attributes":` + pairs("log.record.uid", "u1") + `}`, "|e1|pay|unknown|"},
		{"another system's", `{"body":` + text(`{"event_id":"r1","ts":1700000000000,"ts_iso":"2023-11-14T22:13:20Z","action":"auth/login","outcome":"error","source":"password"}`) + `}`, "reddb|r1|auth/login|failure|"},
		{"JSON that is no event", `{"body":` + text(`{"level":"info","outcome":"success"}`) + `}`, "otlp||otlp.log|unknown|"},
		{"the conventions", `{"eventName":"login","attributes":` + pairs("user.name", "ana", "error.type", "timeout") + `}`, "otlp||login|failure|ana"},
		{"a stated outcome", `{"attributes":` + pairs("event.name", "login", "event.outcome", "success") + `}`, "otlp||login|success|"},
		{"our sink's", `{"body":` + text("CEF:0|x") + `,"attributes":` + pairs("auditseal.event_id", "e1", "auditseal.action", "auditseal.key.rotated", "auditseal.outcome", "denied", "auditseal.principal", "ana") + `}`,
			"otlp|e1|imported.auditseal.key.rotated|denied|ana"},
	} {
		inBothEncodings(t, request(test.record), func(encoding Encoding, item reader.Item) {
			e := item.Entry
			if got := strings.Join([]string{e.Format, e.ID, e.Action, string(e.Outcome), e.Principal}, "|"); got != test.want || item.Err != nil || e.RawDetail.Get("otlp") == nil {
				t.Errorf("%s, %s: %s, want %s: %s, %v", test.name, encoding, got, test.want, e.RawDetail, item.Err)
			}
		})
	}
}

func TestIDsAreHexInJSON(t *testing.T) {
	const trace = "5b8efff798038103d269b633813fc60c"
	inJSON, err := read([]byte(request(`{"traceId":"`+strings.ToUpper(trace)+`","spanId":"EEE19B7EC3C1B174","severityNumber":"SEVERITY_NUMBER_WARN","future":1}`, `{"traceId":"00"}`)), JSON)
	logtest.Check(t, err)
	inProtobuf, err := read(toProtobuf(t, request(`{"traceId":"W47/95gDgQPSabYzgT/GDA==","spanId":"7uGbfsPBsXQ=","severityNumber":13}`)), Protobuf)
	logtest.Check(t, err)
	for _, item := range []reader.Item{inJSON[0], inProtobuf[0]} {
		if item.Entry.CorrelationID != trace || string(item.Entry.RawDetail) != `{"otlp":{"severity_number":13,"trace_id":"`+trace+`","span_id":"eee19b7ec3c1b174"}}` {
			t.Errorf("%s", item.Entry.RawDetail)
		}
	}
	if inJSON[1].Entry.CorrelationID != "" {
		t.Error("an invalid trace id is used")
	}
}

func TestBrokenUnicodeIsRepairedInItsRecord(t *testing.T) {
	good := request(`{"body":` + text("caf~") + `}`)
	for encoding, body := range map[Encoding][]byte{JSON: []byte(good), Protobuf: toProtobuf(t, good)} {
		items, err := read(bytes.ReplaceAll(body, []byte("~"), []byte{0xe9}), encoding)
		logtest.Check(t, err)
		if e := items[0].Entry; e.RawDetail.Get("message").Text() != `caf\xe9` || !slices.Equal(e.Sanitized, []string{"detail.message"}) {
			t.Errorf("%s: %s, sanitized %v", encoding, e.RawDetail, e.Sanitized)
		}
	}
}

func TestAValueThatIsTooDeepIsNeverStoredInPart(t *testing.T) {
	deep := strings.Repeat(`{"arrayValue":{"values":[`, 300) + strings.Repeat(`]}}`, 300)
	inBothEncodings(t, request(`{"body":`+deep+`}`), func(encoding Encoding, item reader.Item) {
		if _, err := new(line.Encoder).Encode(&item.Entry, line.Limits{}.OrDefault(), time.Now()); err == nil {
			t.Errorf("%s: %s is accepted", encoding, item.Entry.RawDetail)
		}
	})
}

func TestMalformedBodies(t *testing.T) {
	for _, body := range []string{"", "[]", `{"action":"pay"}`, `{"resourceLogs":{}}`, `{"resourceLogs":[`, request("1"), request(`{"timeUnixNano":"soon"}`), request(`{"body":{"stringValue":1}}`)} {
		if _, err := read([]byte(body), JSON); err == nil {
			t.Errorf("%s is accepted", body)
		}
	}
	whole := toProtobuf(t, everyKind)
	for n := 1; n < len(whole); n++ {
		if _, err := read(whole[:n], Protobuf); err == nil {
			t.Errorf("the first %d bytes are accepted", n)
		}
	}
}

func checkItems(t *testing.T, items []reader.Item) {
	for _, item := range items {
		if _, err := jsonx.Compact(nil, item.Entry.RawDetail); item.Err == nil && (err != nil || item.Entry.Action == "" || item.Entry.Outcome == "") {
			t.Errorf("%+v: %s: %v", item.Entry.Event, item.Entry.RawDetail, err)
		}
	}
}

func FuzzJSON(f *testing.F) {
	f.Add([]byte(everyKind))
	f.Add([]byte(request(`{"body":` + text(`{"action":"pay","otlp":1}`) + `}`)))
	f.Fuzz(func(t *testing.T, body []byte) {
		items, _ := read(body, JSON)
		checkItems(t, items)
	})
}

// FuzzProtobuf holds the reader to the generated types: it takes whatever they take, and loses no record.
func FuzzProtobuf(f *testing.F) {
	f.Add(toProtobuf(f, everyKind))
	f.Add(toProtobuf(f, request(fmt.Sprintf(`{"timeUnixNano":"%d","body":%s}`, uint64(math.MaxUint64), text(`{"action":"pay"}`)))))
	f.Fuzz(func(t *testing.T, body []byte) {
		items, err := read(body, Protobuf)
		checkItems(t, items)
		var data logspb.LogsData
		if proto.Unmarshal(body, &data) != nil {
			return
		}
		records := 0
		for _, resource := range data.GetResourceLogs() {
			for _, scope := range resource.GetScopeLogs() {
				records += len(scope.GetLogRecords())
			}
		}
		if err != nil || len(items) < records {
			t.Errorf("%d records give %d items: %v", records, len(items), err)
		}
	})
}
