// Package tomlfile decodes TOML strictly, with errors that name the line.
package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// Decode fills target from text, which came from the file called name. An
// unknown key is an error. No error quotes a line, which may hold a credential.
func Decode[T any](name string, text []byte, target *T) error {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err == nil {
		err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(target)
	}
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		problems := make([]error, len(strict.Errors))
		for i, unknown := range strict.Errors {
			line, column := unknown.Position()
			key := keyAt(text, line, column)
			if key == nil {
				key = unknown.Key()
			}
			problems[i] = fmt.Errorf("%s:%d: unknown key %q%s", name, line, strings.Join(key, "."), hint(reflect.TypeFor[T](), key))
		}
		return errors.Join(problems...)
	}
	if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := decode.Position()
		cause := wrongType().ReplaceAllString(strings.TrimPrefix(decode.Error(), "toml: "), "a TOML $1 is the wrong type of value here")
		if key := decode.Key(); len(key) > 0 {
			cause = strings.Join(key, ".") + ": " + cause
		}
		return fmt.Errorf("%s:%d: %s", name, line, cause)
	}
	if err != nil {
		return fmt.Errorf("%s:%d: %w", name, lineOf[T](text, err), err)
	}
	return nil
}

// lineOf finds the line of an error that came without one, as the decoder's
// do for a bare number: the first at which decoding meets the same error.
func lineOf[T any](text []byte, cause error) int {
	number, end := 0, 0
	for line := range bytes.Lines(text) {
		number, end = number+1, end+len(line)
		if err := toml.Unmarshal(text[:end], new(T)); err != nil && err.Error() == cause.Error() {
			break
		}
	}
	return number
}

// wrongType matches the decoder's message, which speaks of Go's types.
var wrongType = lazy.Regexp(`cannot decode TOML (.+?) into .*`)

// hint names the key that was probably meant, or else all that may stand there.
func hint(t reflect.Type, key []string) string {
	for t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if len(key) > 1 && t.Kind() == reflect.Map {
		return hint(t.Elem(), key[1:])
	}
	if len(key) == 0 || t.Kind() != reflect.Struct {
		return ""
	}
	var known []string
	for _, member := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(member.Tag.Get("toml"), ",")
		if name == key[0] {
			return hint(member.Type, key[1:])
		}
		if name != "" && name != "-" {
			known = append(known, name)
		}
	}
	if near := field.Nearest(key[0], known); near != "" {
		return "; did you mean " + near + "?"
	}
	return "; the keys here are " + strings.Join(known, ", ")
}
