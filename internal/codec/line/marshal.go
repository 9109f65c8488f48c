package line

import (
	"encoding"
	stdjson "encoding/json"
	"errors"
	"log/slog"
	"reflect"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// marshalOptions follow encoding/json, which a caller's struct tags are written
// for, but hand broken text on unchanged so that it is repaired and marked.
var marshalOptions = json.JoinOptions(
	jsonv1.DefaultOptionsV1(),
	jsontext.EscapeForHTML(false),
	jsontext.EscapeForJS(false),
	json.WithMarshalers(json.JoinMarshalers(json.MarshalToFunc(keepNumber), json.MarshalToFunc(keepInvalidUTF8))),
)

// keepNumber writes an encoding/json Number as a number. This encoder would otherwise
// write it as a string.
func keepNumber(enc *jsontext.Encoder, number stdjson.Number) error {
	if digits := jsontext.Value(number); digits.Kind() != '0' || enc.WriteValue(digits) != nil {
		return errors.ErrUnsupported
	}
	return nil
}

// keepInvalidUTF8 passes on strings with invalid UTF-8 unchanged. It is called with a
// pointer to every value, since a string may be of any named type, and declines all others
// and any with a marshaler of their own.
func keepInvalidUTF8(enc *jsontext.Encoder, pointer any) error {
	switch pointer.(type) {
	case json.Marshaler, json.MarshalerTo, encoding.TextMarshaler, encoding.TextAppender:
		return errors.ErrUnsupported
	}
	value := reflect.Indirect(reflect.ValueOf(pointer))
	if value.Kind() != reflect.String || utf8.ValidString(value.String()) {
		return errors.ErrUnsupported
	}
	return enc.WriteValue(jsonx.AppendUnrepaired(nil, value.String()))
}

// marshal is the slow path, for values that are not one of slog's own kinds.
func marshal(value slog.Value) ([]byte, error) {
	return json.Marshal(value.Any(), marshalOptions)
}
