// Package jsonx reads and writes compact JSON in place, without reflection.
//
// JSON from outside enters through [Compact], which validates it. The readers
// here assume that form for speed. On other bytes, such as a damaged line, they
// give a meaningless answer but never panic.
package jsonx

import (
	"bytes"
	"iter"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// A Value is one JSON value with no white space between its tokens.
// The nil Value stands for a member that is absent.
type Value []byte

// A Kind is the type of a JSON value.
type Kind byte

// The kinds of JSON value.
const (
	Absent Kind = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

func (k Kind) String() string {
	return [...]string{"nothing", "null", "a boolean", "a number", "a string", "an array", "an object"}[k]
}

// Kind returns the type of v.
func (v Value) Kind() Kind {
	if len(v) == 0 {
		return Absent
	}
	switch v[0] {
	case '"':
		return String
	case '{':
		return Object
	case '[':
		return Array
	case 't', 'f':
		return Bool
	case 'n':
		return Null
	}
	return Number
}

// Members yields the names, still quoted, and the values of an object.
func (v Value) Members() iter.Seq2[Value, Value] {
	return func(yield func(Value, Value) bool) {
		if v.Kind() != Object {
			return
		}
		for at := 1; at < len(v) && v[at] == '"'; {
			colon := StringEnd(v, at)
			if colon+1 >= len(v) {
				return
			}
			end := valueEnd(v, colon+1)
			if !yield(v[at:colon:colon], v[colon+1:end:end]) {
				return
			}
			at = end + 1
		}
	}
}

// Elements yields the positions and the values of an array.
func (v Value) Elements() iter.Seq2[int, Value] {
	return func(yield func(int, Value) bool) {
		if v.Kind() != Array {
			return
		}
		for n, at := 0, 1; at < len(v)-1; n++ {
			end := valueEnd(v, at)
			if !yield(n, v[at:end:end]) {
				return
			}
			at = end + 1
		}
	}
}

// Get follows member names down through objects. It returns nil if one is missing.
func (v Value) Get(names ...string) Value {
	for _, want := range names {
		var found Value
		for name, value := range v.Members() {
			if string(name.Bytes()) == want {
				found = value
				break
			}
		}
		v = found
	}
	return v
}

// Bytes returns the text of a string, nothing for null, and the JSON of any
// other value. The result may share memory with v.
func (v Value) Bytes() []byte {
	switch v.Kind() {
	case Null:
		return nil
	case String:
		if len(v) >= 2 && bytes.IndexByte(v, '\\') < 0 {
			return v[1 : len(v)-1]
		}
		text, _ := jsontext.AppendUnquote(nil, v) // only a damaged line fails, and what was decoded serves
		return text
	default:
		return v
	}
}

// Text is [Value.Bytes] as a string.
func (v Value) Text() string { return string(v.Bytes()) }

// Int returns the value of a whole number that fits 64 bits.
func (v Value) Int() (int64, bool) {
	if v.Kind() != Number {
		return 0, false
	}
	n, err := strconv.ParseInt(string(v), 10, 64)
	return n, err == nil
}

// Texts returns the text of each element of an array.
func (v Value) Texts() []string {
	var texts []string
	for _, element := range v.Elements() {
		texts = append(texts, element.Text())
	}
	return texts
}

// StringEnd returns the position after the string that opens at b[start].
func StringEnd(b []byte, start int) int {
	at := min(start+1, len(b))
	at += plainRun(b[at:])
	if hasByteAt(b, at, '"') {
		return at + 1
	}
	for at < len(b) {
		n := bytes.IndexByte(b[at:], '"')
		if n < 0 {
			break
		}
		quote := at + n
		escapes := 0
		for quote-escapes-1 > start && b[quote-escapes-1] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return quote + 1
		}
		at = quote + 1
	}
	return len(b)
}

// First returns the value that b starts with, or nil if b is empty.
func First(b []byte) Value {
	if len(b) == 0 {
		return nil
	}
	return b[:valueEnd(b, 0)]
}

// valueEnd returns the position after the value that starts at b[start].
func valueEnd(b []byte, start int) int {
	if b[start] == '"' {
		return StringEnd(b, start)
	}
	depth := 0
	for at := start; at < len(b); at++ {
		switch b[at] {
		case '"':
			at = StringEnd(b, at) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth == 0 {
				return at
			}
			depth--
			if depth == 0 {
				return at + 1
			}
		case ',':
			if depth == 0 {
				return at
			}
		}
	}
	return len(b)
}

// Scalars yields every name, string, number and literal in v, at any depth.
func (v Value) Scalars() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for at := 0; at < len(v); {
			switch v[at] {
			case '{', '}', '[', ']', ',', ':':
				at++
			default:
				end := valueEnd(v, at)
				if !yield(v[at:end:end]) {
					return
				}
				at = end
			}
		}
	}
}
