// Package otlp reads the body of an OTLP/HTTP logs request, for POST /v1/logs.
// docs/reference/shippers.md says what each log record becomes.
//
// Both encodings are walked in place, one record at a time. The generated protobuf types would
// refuse a whole request for one byte of broken UTF-8, and would allocate a hundred times the
// size of a body of empty records before any limit could apply.
package otlp

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/envelope"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// An Encoding is one of the two that OTLP/HTTP has, named by its media type.
type Encoding string

// The encodings.
const (
	Protobuf Encoding = "application/x-protobuf"
	JSON     Encoding = "application/json"
)

// A logRecord is an OTLP log record in either encoding, with its values as plain JSON.
// That JSON is compact and well formed, but may have broken Unicode and duplicate keys.
type logRecord struct {
	resource, scope    jsonx.Value // shared with the neighbouring records
	attributes, body   jsonx.Value
	text               []byte // of a body that is a string or bytes
	eventName          jsonx.Value
	severityText       jsonx.Value
	severity, dropped  uint64
	time, observedTime uint64
	traceID, spanID    []byte
}

// Read calls each with the items of every log record in a request, in order. There is at least
// one item for a record. The error is that of each, or says why the body is malformed.
// Read may overwrite the body, and the items share memory with it.
func Read(body []byte, encoding Encoding, options reader.Options, each func([]reader.Item) error) error {
	limits := options.Limits.OrDefault()
	m := &mapper{envelopes: envelope.NewReader("otlp", options), limits: limits}
	m.fields.Reset(formats.Options{Format: formats.JSON, Limits: limits, Repair: true})
	w := walker{maxDepth: limits.Depth + 3, each: func(r *logRecord) error { return each(m.items(r)) }}
	if encoding == JSON {
		return w.jsonRequest(body)
	}
	return w.protoRequest(body)
}

// A walker finds the log records in a request.
type walker struct {
	// maxDepth bounds recursion. Values below it become null, but only in a record that the log
	// refuses anyway for being too deep.
	maxDepth int
	each     func(*logRecord) error
}

// A mapper turns log records into events.
type mapper struct {
	envelopes *envelope.Reader
	fields    formats.Decoder
	limits    line.Limits
}

func (m *mapper) items(r *logRecord) []reader.Item {
	// A string's escapes do not all count toward the limit on an event.
	if len(r.resource)+len(r.scope)+len(r.attributes)+len(r.body) > 2*m.limits.Bytes {
		return []reader.Item{m.envelopes.TooLarge(r.body)}
	}
	header, message := r.header(), r.text
	if r.body.Kind() == jsonx.Object {
		message = r.body
	}
	items := m.envelopes.Events(message, header)
	if items == nil {
		items = []reader.Item{m.byAttributes(r, header)}
	}
	uid := r.attributes.Get("log.record.uid")
	for i := range items {
		entry := &items[i].Entry
		if entry.Time.IsZero() {
			entry.Time = unixNano(r.time)
		}
		if entry.Time.IsZero() {
			entry.Time = unixNano(r.observedTime)
		}
		// No id is made from the content: two real records can be alike down to their times.
		if entry.ID == "" && uid.Kind() == jsonx.String && len(uid) > len(`""`) {
			entry.ID = eventID(uid.Text(), i)
		}
	}
	return items
}

// eventID returns the id of the n-th event in a log record.
func eventID(uid string, n int) string {
	const maxIDBytes = 255
	if n > 0 {
		uid += "#" + strconv.Itoa(n)
	}
	if len(uid) > maxIDBytes {
		digest := sha256.Sum256([]byte(uid))
		return "sha256:" + hex.EncodeToString(digest[:])
	}
	return uid
}

// fieldSources lists the fields that attributes can set. Each is read from the attribute
// auditseal.FIELD, as the otlp sink writes it, or else from the first of these that is there.
var fieldSources = []struct {
	field      string
	attributes []string
}{
	{"event_id", nil},
	{"action", []string{"event.action", "event.name"}},
	{"outcome", []string{"event.outcome"}},
	{"reason", []string{"event.reason", "error.type"}},
	{"principal", []string{"enduser.id", "user.id", "user.name", "user.email"}},
	{"tenant", nil},
	{"resource", []string{"url.path", "file.path"}},
	{"remote_addr", []string{"client.address", "source.address"}},
	{"correlation_id", nil},
}

// byAttributes reads a record whose body is no event.
func (m *mapper) byAttributes(r *logRecord, header []byte) reader.Item {
	fields := []byte{'{'}
	for _, source := range fieldSources {
		value := r.attribute("auditseal." + source.field)
		if value == nil && source.field == "action" && len(r.eventName) > len(`""`) {
			value = r.eventName
		}
		if value == nil {
			value = r.attribute(source.attributes...)
		}
		// The conventions set error.type only on an operation that failed.
		if value == nil && source.field == "outcome" && r.attribute("error.type") != nil {
			value = jsonx.Value(`"failure"`)
		}
		if value == nil && source.field == "action" {
			value = jsonx.Value(`"` + defaultAction + `"`)
		}
		if value != nil {
			fields = append(jsonx.AppendName(fields, source.field), value...)
		}
	}
	// The decoder shortens long values, reads the words for an outcome, and renames a reserved action.
	var entry line.Entry
	if m.fields.Decode(append(fields, '}'), &entry) != nil {
		entry = line.Entry{} // the attributes are still in the detail
	}
	entry.Action = cmp.Or(entry.Action, defaultAction)
	entry.CorrelationID = cmp.Or(entry.CorrelationID, validID(r.traceID, traceIDBytes))
	message := m.envelopes.Object(r.text)
	if message == nil {
		message = r.body
	}
	return m.envelopes.Plain(entry.Event, message, header)
}

const defaultAction = "otlp.log"

// attribute returns the first of the named attributes that is a number, or a string that is not empty.
func (r *logRecord) attribute(names ...string) jsonx.Value {
	for _, name := range names {
		if v := r.attributes.Get(name); v.Kind() == jsonx.Number || v.Kind() == jsonx.String && len(v) > len(`""`) {
			return v
		}
	}
	return nil
}

// header returns all of the record but its body, as an object.
func (r *logRecord) header() []byte {
	header := []byte{'{'}
	add := func(name string, value []byte) {
		if text := string(value); text != "" && text != "{}" && text != `""` && text != "0" {
			header = append(jsonx.AppendName(header, name), value...)
		}
	}
	add("time", timeText(r.time))
	add("observed_time", timeText(r.observedTime))
	add("event_name", r.eventName)
	add("severity_number", strconv.AppendUint(nil, r.severity, 10))
	add("severity_text", r.severityText)
	add("trace_id", jsonx.AppendString(nil, validID(r.traceID, traceIDBytes)))
	add("span_id", jsonx.AppendString(nil, validID(r.spanID, spanIDBytes)))
	add("attributes", r.attributes)
	add("dropped_attributes_count", strconv.AppendUint(nil, r.dropped, 10))
	add("resource", r.resource)
	add("scope", r.scope)
	return append(header, '}')
}

const traceIDBytes, spanIDBytes = 16, 8

// validID returns an id in hex, or "" if OTLP says to ignore it: all zeros, or of another length.
func validID(id []byte, size int) string {
	if len(id) != size || slices.Max(id) == 0 {
		return ""
	}
	return hex.EncodeToString(id)
}

// unixNano returns the zero time for 0, which means unknown, and for a time that does not fit.
func unixNano(n uint64) time.Time {
	if n == 0 || n > math.MaxInt64 {
		return time.Time{}
	}
	return time.Unix(0, int64(n)).UTC()
}

func timeText(n uint64) []byte {
	if t := unixNano(n); !t.IsZero() {
		return jsonx.AppendString(nil, t.Format(time.RFC3339Nano))
	}
	return nil
}

// scopeObject returns an instrumentation scope as an object, without its empty parts.
func scopeObject(name, version, attributes jsonx.Value) jsonx.Value {
	object := []byte{'{'}
	for i, value := range []jsonx.Value{name, version, attributes} {
		if len(value) > len(`""`) {
			object = append(jsonx.AppendName(object, [...]string{"name", "version", "attributes"}[i]), value...)
		}
	}
	return append(object, '}')
}

// appendDouble writes NaN and the infinities as strings, since JSON has no numbers for them.
func appendDouble(dst []byte, f float64) []byte {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return jsonx.AppendString(dst, strconv.FormatFloat(f, 'g', -1, 64))
	}
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, 64)
}
