package otlp

import (
	"encoding/base64"
	"fmt"
	"iter"
	"math"
	"strconv"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A tag is a field's number and wire type, as they are encoded together.
// A known number with another type is an unknown field, and is skipped.
type tag = uint64

const (
	varint    = tag(protowire.VarintType)
	fixed64   = tag(protowire.Fixed64Type)
	delimited = tag(protowire.BytesType)
)

// The fields of opentelemetry/proto/logs/v1/logs.proto and common/v1/common.proto.
const (
	requestResourceLogs = 1<<3 | delimited

	// ResourceLogs and ScopeLogs have the same shape: what their entries share, and the entries.
	groupShared  = 1<<3 | delimited
	groupEntries = 2<<3 | delimited

	resourceAttributes = 1<<3 | delimited
	scopeName          = 1<<3 | delimited
	scopeVersion       = 2<<3 | delimited
	scopeAttributes    = 3<<3 | delimited

	recordTime         = 1<<3 | fixed64
	recordSeverity     = 2<<3 | varint
	recordSeverityText = 3<<3 | delimited
	recordBody         = 5<<3 | delimited
	recordAttributes   = 6<<3 | delimited
	recordDropped      = 7<<3 | varint
	recordTraceID      = 9<<3 | delimited
	recordSpanID       = 10<<3 | delimited
	recordObservedTime = 11<<3 | fixed64
	recordEventName    = 12<<3 | delimited

	pairKey    = 1<<3 | delimited
	pairValue  = 2<<3 | delimited
	listValues = 1<<3 | delimited

	valueString = 1<<3 | delimited
	valueBool   = 2<<3 | varint
	valueInt    = 3<<3 | varint
	valueDouble = 4<<3 | fixed64
	valueArray  = 5<<3 | delimited
	valueMap    = 6<<3 | delimited
	valueBytes  = 7<<3 | delimited
)

// A protoField is one field of a message.
type protoField struct {
	tag    tag
	number uint64 // if it is a varint or a fixed64
	bytes  []byte // if it is delimited
}

// A protoReader reads nested messages, and remembers the first fault in any of them.
type protoReader struct {
	maxDepth int
	err      error
}

// fields yields the fields of a message, up to any fault.
func (p *protoReader) fields(message []byte) iter.Seq[protoField] {
	return func(yield func(protoField) bool) {
		for rest := message; len(rest) > 0 && p.err == nil; {
			number, kind, size := protowire.ConsumeTag(rest)
			f := protoField{tag: protowire.EncodeTag(number, kind)}
			if size >= 0 {
				switch rest = rest[size:]; kind {
				case protowire.VarintType:
					f.number, size = protowire.ConsumeVarint(rest)
				case protowire.Fixed64Type:
					f.number, size = protowire.ConsumeFixed64(rest)
				case protowire.BytesType:
					f.bytes, size = protowire.ConsumeBytes(rest)
				default:
					size = protowire.ConsumeFieldValue(number, kind, rest)
				}
			}
			if size < 0 {
				p.err = fmt.Errorf("it is not valid protobuf: %w", protowire.ParseError(size))
				return
			}
			if rest = rest[size:]; !yield(f) {
				return
			}
		}
	}
}

// repeated yields the content of each field that has the tag.
func (p *protoReader) repeated(message []byte, want tag) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for f := range p.fields(message) {
			if f.tag == want && !yield(f.bytes) {
				return
			}
		}
	}
}

// last returns the content of the last field that has the tag.
func (p *protoReader) last(message []byte, want tag) (content []byte) {
	for found := range p.repeated(message, want) {
		content = found
	}
	return content
}

func (w *walker) protoRequest(request []byte) error {
	p := &protoReader{maxDepth: w.maxDepth}
	for resourceLogs := range p.repeated(request, requestResourceLogs) {
		resource := p.appendPairs(nil, p.last(resourceLogs, groupShared), resourceAttributes, 1)
		for scopeLogs := range p.repeated(resourceLogs, groupEntries) {
			shared := p.last(scopeLogs, groupShared)
			scope := scopeObject(quote(p.last(shared, scopeName)), quote(p.last(shared, scopeVersion)), p.appendPairs(nil, shared, scopeAttributes, 1))
			for message := range p.repeated(scopeLogs, groupEntries) {
				r := p.record(message)
				r.resource, r.scope = resource, scope
				if p.err == nil {
					p.err = w.each(r)
				}
			}
		}
	}
	return p.err
}

func (p *protoReader) record(message []byte) *logRecord {
	r := &logRecord{attributes: p.appendPairs(nil, message, recordAttributes, 1)}
	for f := range p.fields(message) {
		switch f.tag {
		case recordTime:
			r.time = f.number
		case recordObservedTime:
			r.observedTime = f.number
		case recordSeverity:
			r.severity = f.number
		case recordSeverityText:
			r.severityText = quote(f.bytes)
		case recordDropped:
			r.dropped = f.number
		case recordTraceID:
			r.traceID = f.bytes
		case recordSpanID:
			r.spanID = f.bytes
		case recordEventName:
			r.eventName = quote(f.bytes)
		case recordBody:
			r.setBody(p, p.oneOf(f.bytes))
		}
	}
	return r
}

func (r *logRecord) setBody(p *protoReader, value protoField) {
	r.body, r.text = nil, nil
	if value.tag == valueString || value.tag == valueBytes {
		// Bytes are read as text, since base64 would hide them from the secret screen.
		r.body, r.text = quote(value.bytes), value.bytes
	} else if value.tag != 0 {
		r.body = p.appendValue(nil, value, 1)
	}
}

// oneOf returns the field that an AnyValue holds. Its tag is 0 if there is none.
func (p *protoReader) oneOf(anyValue []byte) (value protoField) {
	for f := range p.fields(anyValue) {
		switch f.tag {
		case valueString, valueBool, valueInt, valueDouble, valueArray, valueMap, valueBytes:
			value = f
		}
	}
	return value
}

// appendPairs appends the KeyValues in a message as an object.
func (p *protoReader) appendPairs(dst, message []byte, pairs tag, depth int) []byte {
	dst = append(dst, '{')
	for pair := range p.repeated(message, pairs) {
		dst = append(jsonx.AppendUnrepaired(jsonx.AppendComma(dst), string(p.last(pair, pairKey))), ':')
		dst = p.appendValue(dst, p.oneOf(p.last(pair, pairValue)), depth+1)
	}
	return append(dst, '}')
}

func (p *protoReader) appendValue(dst []byte, value protoField, depth int) []byte {
	if depth > p.maxDepth {
		value = protoField{}
	}
	switch value.tag {
	case valueString:
		return jsonx.AppendUnrepaired(dst, string(value.bytes))
	case valueBool:
		return strconv.AppendBool(dst, value.number != 0)
	case valueInt:
		return strconv.AppendInt(dst, int64(value.number), 10)
	case valueDouble:
		return appendDouble(dst, math.Float64frombits(value.number))
	case valueBytes:
		return appendBytes(dst, value.bytes)
	case valueMap:
		return p.appendPairs(dst, value.bytes, listValues, depth)
	case valueArray:
		dst = append(dst, '[')
		for element := range p.repeated(value.bytes, listValues) {
			dst = p.appendValue(jsonx.AppendComma(dst), p.oneOf(element), depth+1)
		}
		return append(dst, ']')
	}
	return append(dst, "null"...)
}

// appendBytes writes bytes as text if they are text, so that they are screened, and otherwise as base64.
func appendBytes(dst, value []byte) []byte {
	if utf8.Valid(value) {
		return jsonx.AppendString(dst, string(value))
	}
	return jsonx.AppendString(dst, base64.StdEncoding.EncodeToString(value))
}

func quote(text []byte) jsonx.Value { return jsonx.AppendUnrepaired(nil, string(text)) }
