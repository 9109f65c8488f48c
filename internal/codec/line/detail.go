package line

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// A Digested is a value of which only a digest is stored. It is a function, so
// that no other logger can print what it holds.
type Digested func() []byte

// MarshalText keeps the value out of any JSON that it is nested in.
func (Digested) MarshalText() ([]byte, error) { return []byte("[DIGEST]"), nil }

// detail appends the detail member, unless it would be empty.
func (enc *Encoder) detail(e *Entry) {
	switch {
	case len(e.RawDetail) > len("{}"):
		if e.RawDetail.DeeperThan(enc.limits.Depth) {
			enc.tooDeep()
		}
		if enc.fits(len(e.RawDetail)) {
			enc.key("detail")
			enc.buf = append(enc.buf, e.RawDetail...)
		}
	case len(e.Detail) > 0:
		before := len(enc.buf)
		enc.key("detail")
		start := len(enc.buf)
		enc.object("detail", e.Detail)
		if len(enc.buf)-start == len("{}") {
			enc.buf = enc.buf[:before]
		}
	}
}

func (enc *Encoder) tooDeep() {
	if problem := enc.limits.TooDeep(); !slices.Contains(enc.problems, problem) {
		enc.problems = append(enc.problems, problem)
	}
}

func (enc *Encoder) object(name string, attrs []slog.Attr) {
	if len(enc.path) >= enc.limits.Depth {
		enc.tooDeep()
		return
	}
	enc.buf, enc.path = append(enc.buf, '{'), append(enc.path, name)
	var names jsonx.Names
	enc.members(attrs, &names, 0)
	enc.close('}')
}

// members follows slog's rules: an empty attribute or group is left out, and a
// group without a name is inlined.
func (enc *Encoder) members(attrs []slog.Attr, names *jsonx.Names, inlined int) {
	if inlined > enc.limits.Depth {
		enc.tooDeep()
		return
	}
	for _, attr := range attrs {
		if enc.overLimit() || len(enc.problems) > maxProblems {
			return
		}
		value := attr.Value
		if value.Kind() == slog.KindLogValuer {
			value = value.Resolve()
		}
		switch kind := value.Kind(); {
		case kind == slog.KindGroup && (attr.Key == "" || len(value.Group()) == 0):
			enc.members(value.Group(), names, inlined+1)
		case kind == slog.KindAny && attr.Key == "" && value.Any() == nil:
		default:
			enc.value(enc.name(attr.Key, names), value)
		}
	}
}

const maxProblems = 32

// name starts a member. Keys may come from outside, as headers do, so a broken
// or repeated one is repaired and marked, not refused.
func (enc *Encoder) name(key string, names *jsonx.Names) string {
	visible := jsonx.EscapeInvalid(key)
	name := names.Claim(visible)
	if name != key {
		enc.markSanitized(name)
	}
	if enc.fits(len(name)) {
		enc.buf = jsonx.AppendName(enc.buf, name)
	}
	return name
}

func (enc *Encoder) value(name string, value slog.Value) {
	switch value.Kind() {
	case slog.KindString:
		enc.string(name, value.String())
	case slog.KindInt64:
		enc.buf = strconv.AppendInt(enc.buf, value.Int64(), 10)
	case slog.KindUint64:
		enc.buf = strconv.AppendUint(enc.buf, value.Uint64(), 10)
	case slog.KindFloat64:
		enc.buf = appendFloat(enc.buf, value.Float64())
	case slog.KindBool:
		enc.buf = strconv.AppendBool(enc.buf, value.Bool())
	case slog.KindDuration:
		enc.buf = strconv.AppendInt(enc.buf, int64(value.Duration()), 10)
	case slog.KindTime:
		enc.buf = append(value.Time().UTC().AppendFormat(append(enc.buf, '"'), time.RFC3339Nano), '"')
	case slog.KindGroup:
		enc.object(name, value.Group())
	default:
		enc.anyValue(name, value)
	}
}

// appendFloat writes NaN and the infinities as strings, since JSON has no such numbers.
func appendFloat(dst []byte, f float64) []byte {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return jsonx.AppendString(dst, strconv.FormatFloat(f, 'g', -1, 64))
	}
	return jsontext.AppendFloat(dst, f, 64)
}

// anyValue appends a value that is not one of slog's own kinds.
func (enc *Encoder) anyValue(name string, value slog.Value) {
	switch v := value.Any().(type) {
	case nil:
		enc.buf = append(enc.buf, "null"...)
	case []string:
		enc.strings(name, v)
	case Digested:
		if enc.Digest == nil {
			enc.problems = append(enc.problems, record.Problem{
				Path:    append(enc.path, name).String(),
				Message: "a digest needs the log's key; send the value, and list its path under digest in the collector's configuration",
			})
			return
		}
		enc.string(name, enc.Digest(v()))
	case []byte:
		enc.binary = true
		if enc.fits(len(v)) {
			enc.buf = append(base64.StdEncoding.AppendEncode(append(enc.buf, '"'), v), '"')
		}
	case json.RawMessage:
		enc.raw(name, v)
	case jsontext.Value:
		enc.raw(name, v)
	case error:
		enc.string(name, fmt.Sprint(v)) // fmt survives a nil pointer in the interface
	default:
		encoded, err := marshal(value)
		if err != nil {
			enc.problems = append(enc.problems, record.Problem{
				Path:    append(enc.path, name).String(),
				Message: fmt.Sprintf("a %T cannot be written as JSON; pass a typed attribute instead", v),
			})
			return
		}
		enc.binary = true // any []byte inside it was written as base64
		enc.raw(name, encoded)
	}
}

// raw embeds JSON only once it is known to be one valid value. Anything else
// may be a request body from outside, so it is kept as text and marked.
func (enc *Encoder) raw(name string, text []byte) {
	if len(text) == 0 {
		enc.buf = append(enc.buf, "null"...)
		return
	}
	if !enc.fits(len(text)) {
		return
	}
	value, repaired, err := jsonx.Repair(text)
	if err != nil || value.DeeperThan(enc.limits.Depth-len(enc.path)) {
		enc.string(name, string(text))
		enc.markSanitized(name)
		return
	}
	enc.buf = append(enc.buf, value...)
	for _, path := range repaired {
		enc.sanitized = MarkSanitized(enc.sanitized, slices.Concat(enc.path, []string{name}, path))
	}
}
