package otlp

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A jsonReader reads OTLP's JSON, and remembers the first fault in it. As the specification
// requires, unknown members are ignored, ids are hex, and a number may be in quotes.
type jsonReader struct {
	maxDepth int
	err      error
}

func (w *walker) jsonRequest(body []byte) error {
	text := jsontext.Value(body)
	// Broken Unicode passes through, to be repaired in the one record that has it.
	if text.Compact(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.PreserveRawStrings(true)) != nil {
		return errors.New("it is not valid JSON")
	}
	j, request := &jsonReader{maxDepth: w.maxDepth}, jsonx.Value(text)
	// Events that were sent to the wrong route would otherwise be answered with success, and lost.
	if request.Kind() != jsonx.Object || string(request) != "{}" && request.Get("resourceLogs") == nil {
		return errors.New("it has no resourceLogs; events that are not OTLP go to POST /v1/events")
	}
	for resourceLogs := range j.list(request, "resourceLogs") {
		resource := j.appendPairs(nil, j.get(resourceLogs, "resource", jsonx.Object), "attributes", 1)
		for scopeLogs := range j.list(resourceLogs, "scopeLogs") {
			shared := j.get(scopeLogs, "scope", jsonx.Object)
			scope := scopeObject(j.get(shared, "name", jsonx.String), j.get(shared, "version", jsonx.String), j.appendPairs(nil, shared, "attributes", 1))
			for message := range j.list(scopeLogs, "logRecords") {
				r := j.record(message)
				r.resource, r.scope = resource, scope
				if j.err == nil {
					j.err = w.each(r)
				}
			}
		}
	}
	return j.err
}

func (j *jsonReader) fail(name, want string) {
	if j.err == nil {
		j.err = fmt.Errorf("%s must be %s", name, want)
	}
}

// get returns a member of the given kind, or nil if it is absent or null.
func (j *jsonReader) get(object jsonx.Value, name string, want jsonx.Kind) jsonx.Value {
	return j.expect(object.Get(name), name, want)
}

func (j *jsonReader) expect(v jsonx.Value, name string, want jsonx.Kind) jsonx.Value {
	switch v.Kind() {
	case want:
		return v
	case jsonx.Absent, jsonx.Null:
	default:
		j.fail(name, want.String())
	}
	return nil
}

// list yields the objects in a member that is an array, up to any fault.
func (j *jsonReader) list(object jsonx.Value, name string) iter.Seq[jsonx.Value] {
	return func(yield func(jsonx.Value) bool) {
		for _, element := range j.get(object, name, jsonx.Array).Elements() {
			if kind := element.Kind(); kind != jsonx.Object && kind != jsonx.Null {
				j.fail(name, "an array of objects")
			}
			if j.err != nil || !yield(element) {
				return
			}
		}
	}
}

func (j *jsonReader) unsigned(object jsonx.Value, name string) uint64 {
	text := object.Get(name).Text()
	if text == "" {
		return 0
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		j.fail(name, "a whole number in decimal")
	}
	return n
}

// id returns nil for an id that is not hex. OTLP has a receiver ignore an invalid id, not refuse the record.
func (j *jsonReader) id(object jsonx.Value, name string) []byte {
	id, err := hex.DecodeString(j.get(object, name, jsonx.String).Text())
	if err != nil {
		return nil
	}
	return id
}

func (j *jsonReader) record(message jsonx.Value) *logRecord {
	r := &logRecord{
		time: j.unsigned(message, "timeUnixNano"), observedTime: j.unsigned(message, "observedTimeUnixNano"),
		severityText: j.get(message, "severityText", jsonx.String), eventName: j.get(message, "eventName", jsonx.String),
		traceID: j.id(message, "traceId"), spanID: j.id(message, "spanId"),
		attributes: j.appendPairs(nil, message, "attributes", 1), dropped: j.unsigned(message, "droppedAttributesCount"),
	}
	// A sender must write an enum's number, but general protobuf libraries write its name.
	if severity, named := logspb.SeverityNumber_value[message.Get("severityNumber").Text()]; named {
		r.severity = uint64(severity)
	} else {
		r.severity = j.unsigned(message, "severityNumber")
	}
	body := j.get(message, "body", jsonx.Object)
	if text := j.get(body, "stringValue", jsonx.String); text != nil {
		repaired, _, _ := jsonx.Repair(text) // its syntax has been checked
		r.body, r.text = text, repaired.Bytes()
	} else if encoded := j.get(body, "bytesValue", jsonx.String); encoded != nil {
		r.text = j.bytes(encoded)
		r.body = quote(r.text)
	} else if r.body = j.appendValue(nil, body, 1); r.body.Kind() == jsonx.Null {
		r.body = nil
	}
	return r
}

// bytes reads base64 in either alphabet, padded or not.
func (j *jsonReader) bytes(encoded jsonx.Value) []byte {
	text, alphabet := strings.TrimRight(encoded.Text(), "="), base64.RawStdEncoding
	if strings.ContainsAny(text, "-_") {
		alphabet = base64.RawURLEncoding
	}
	decoded, err := alphabet.DecodeString(text)
	if err != nil {
		j.fail("bytesValue", "base64")
	}
	return decoded
}

// appendPairs appends a member that is a list of KeyValues as an object.
func (j *jsonReader) appendPairs(dst []byte, object jsonx.Value, name string, depth int) []byte {
	dst = append(dst, '{')
	for pair := range j.list(object, name) {
		key := j.get(pair, "key", jsonx.String)
		if key == nil {
			key = jsonx.Value(`""`)
		}
		dst = append(append(jsonx.AppendComma(dst), key...), ':')
		dst = j.appendValue(dst, j.get(pair, "value", jsonx.Object), depth+1)
	}
	return append(dst, '}')
}

func (j *jsonReader) appendValue(dst []byte, anyValue jsonx.Value, depth int) []byte {
	if depth > j.maxDepth {
		anyValue = nil
	}
	for quoted, v := range anyValue.Members() {
		if v.Kind() == jsonx.Null {
			continue
		}
		switch name := quoted.Text(); name {
		case "stringValue":
			return append(dst, j.expect(v, name, jsonx.String)...)
		case "boolValue":
			return append(dst, j.expect(v, name, jsonx.Bool)...)
		case "intValue":
			n, err := strconv.ParseInt(v.Text(), 10, 64)
			if err != nil && v.Kind() == jsonx.Number {
				return append(dst, v...) // JavaScript writes any whole number here, even 1e+21
			} else if err != nil {
				j.fail(name, "a whole number in decimal")
			}
			return strconv.AppendInt(dst, n, 10)
		case "doubleValue":
			f, err := strconv.ParseFloat(v.Text(), 64)
			if err != nil {
				j.fail(name, "a number")
			}
			return appendDouble(dst, f)
		case "bytesValue":
			return appendBytes(dst, j.bytes(j.expect(v, name, jsonx.String)))
		case "kvlistValue":
			return j.appendPairs(dst, j.expect(v, name, jsonx.Object), "values", depth)
		case "arrayValue":
			dst = append(dst, '[')
			for element := range j.list(j.expect(v, name, jsonx.Object), "values") {
				dst = j.appendValue(jsonx.AppendComma(dst), element, depth+1)
			}
			return append(dst, ']')
		}
	}
	return append(dst, "null"...)
}
