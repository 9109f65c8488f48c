package jsonx

import (
	"slices"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxRepairDepth bounds the work on hostile nesting, since each level rescans its members.
const maxRepairDepth = 256

// Repair is [Compact] for text that must not be refused. A broken byte becomes
// \xNN, half a surrogate pair becomes the text \uNNNN, and a duplicate name
// gets a suffix. It returns the paths that it changed. Bad syntax is still an error.
func Repair(src []byte) (Value, [][]string, error) {
	value, strictErr := Compact(nil, src)
	if strictErr == nil {
		return value, nil, nil
	}
	value, err := jsontext.AppendFormat(nil, src,
		jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.PreserveRawStrings(true))
	if err != nil {
		return nil, nil, err
	}
	if value.DeeperThan(maxRepairDepth) {
		return nil, nil, strictErr
	}
	var r repairer
	value, err = Compact(nil, r.value(nil, value))
	return value, r.changed, err
}

// A repairer copies a value, repairs it on the way, and notes the paths that it changed.
type repairer struct {
	path    []string
	changed [][]string
}

// mark notes that the value at the current path was changed.
func (r *repairer) mark() {
	const maxPaths = 256
	if len(r.changed) < maxPaths {
		r.changed = append(r.changed, slices.Clone(r.path))
	}
}

func (r *repairer) value(dst []byte, v Value) []byte {
	switch v.Kind() {
	case String:
		text, changed := repairString(v)
		if changed {
			r.mark()
		}
		return append(dst, text...)
	case Array:
		dst = append(dst, '[')
		for n, element := range v.Elements() {
			dst = r.child(AppendComma(dst), strconv.Itoa(n), element, false)
		}
		return append(dst, ']')
	case Object:
		dst = append(dst, '{')
		var names Names
		for quoted, member := range v.Members() {
			repaired, changed := repairString(quoted)
			name := names.Claim(repaired.Text())
			dst = r.child(AppendName(dst, name), name, member, changed || name != repaired.Text())
		}
		return append(dst, '}')
	default:
		return append(dst, v...)
	}
}

func (r *repairer) child(dst []byte, name string, v Value, renamed bool) []byte {
	r.path = append(r.path, name)
	if renamed {
		r.mark()
	}
	dst = r.value(dst, v)
	r.path = r.path[:len(r.path)-1]
	return dst
}

// repairString returns a quoted string with its broken bytes and lone surrogates written out
// as visible text.
func repairString(quoted Value) (repaired Value, changed bool) {
	const escape = len(`\u0000`)
	for at := 0; at < len(quoted); {
		r, size := utf8.DecodeRune(quoted[at:])
		switch {
		case r == utf8.RuneError && size == 1:
			repaired, changed = appendEscape(repaired, quoted[at]), true
			at++
			continue
		case r != '\\':
		case !utf16.IsSurrogate(escapedUnit(quoted[at:])):
			size = 2
		case utf16.DecodeRune(escapedUnit(quoted[at:]), escapedUnit(quoted[at+escape:])) != utf8.RuneError:
			size = 2 * escape
		default:
			repaired, changed, size = append(repaired, '\\'), true, escape
		}
		repaired = append(repaired, quoted[at:at+size]...)
		at += size
	}
	return repaired, changed
}

// escapedUnit returns the code unit of a \u escape at the start of b, or 0.
func escapedUnit(b []byte) rune {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return 0
	}
	unit, _ := strconv.ParseUint(string(b[2:6]), 16, 16) // the syntax was checked
	return rune(unit)
}
