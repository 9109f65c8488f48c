package jsonx_test

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

var seeds = []string{
	`{"a":[1,-0.5e3,{"b":null}],"c\"\\":"\u00e9\\","d":{},"e":[[],true]}`, ` [ "]" , 1e400 ] `,
	`{"a":1,"a":2,"a#2":3}`, "{\"\xff\":\"\\ud800\\ud83d\\ude00\\udc00\"}", `{"a":`, `"\`, `[,]`,
}

func tokensOf(text []byte) (tokens []json.Token) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		tokens = append(tokens, token)
	}
	return tokens
}

// walk is tokensOf by way of the readers.
func walk(v jsonx.Value) (tokens []json.Token) {
	switch v.Kind() {
	case jsonx.Object:
		for name, member := range v.Members() {
			tokens = append(append(tokens, name.Text()), walk(member)...)
		}
		return slices.Concat([]json.Token{json.Delim('{')}, tokens, []json.Token{json.Delim('}')})
	case jsonx.Array:
		for _, element := range v.Elements() {
			tokens = append(tokens, walk(element)...)
		}
		return slices.Concat([]json.Token{json.Delim('[')}, tokens, []json.Token{json.Delim(']')})
	case jsonx.String:
		return []json.Token{v.Text()}
	case jsonx.Number:
		return []json.Token{json.Number(v)}
	case jsonx.Bool:
		return []json.Token{v.Text() == "true"}
	default:
		return []json.Token{nil}
	}
}

func checkReaders(t *testing.T, text []byte, value jsonx.Value) {
	want := tokensOf(text)
	if got := walk(value); !slices.Equal(got, want) {
		t.Fatalf("%q is read as %q", text, got)
	}
	scalars, depth, deepest := 0, 0, 0
	for _, token := range want {
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		default:
			scalars++
		}
		deepest = max(deepest, depth)
	}
	if len(slices.Collect(value.Scalars())) != scalars || value.DeeperThan(deepest) || deepest > 0 && !value.DeeperThan(deepest-1) {
		t.Fatalf("%q has %d scalars and %d levels", text, scalars, deepest)
	}
}

func FuzzReaders(f *testing.F) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if value, err := jsonx.Compact(nil, text); err == nil {
			checkReaders(t, text, value)
		} else if tokens := len(walk(text)) + len(slices.Collect(jsonx.Value(text).Scalars())); tokens > 4*len(text)+1 {
			t.Fatalf("%q yields %d tokens", text, tokens)
		}
	})
}

func TestConformanceSamples(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for _, name := range set.Glob(t, "json/y_*.json") {
			text, err := os.ReadFile(name)
			logtest.Check(t, err)
			value, err := jsonx.Compact(nil, text)
			if (err != nil) != strings.Contains(name, "duplicated_key") {
				t.Errorf("%s: %v", name, err)
			} else if err == nil {
				checkReaders(t, text, value)
			}
		}
	})
}

func TestRepair(t *testing.T) {
	for text, want := range map[string]string{
		seeds[2]: `{"a":1,"a#2":2,"a#2#2":3}`,
		seeds[3]: `{"\\xff":"\\ud800😀\\udc00"}`,
	} {
		if got, changed, err := jsonx.Repair([]byte(text)); string(got) != want || len(changed) != 2 {
			t.Errorf("%q gives %s, %q, %v", text, got, changed, err)
		}
	}
}

func FuzzRepair(f *testing.F) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		repaired, changed, err := jsonx.Repair(text)
		if (err == nil) != json.Valid(text) && !jsonx.Value(text).DeeperThan(256) {
			t.Fatalf("%q: %v", text, err)
		}
		if err != nil {
			return
		}
		_, strict := jsonx.Compact(nil, text)
		again, err := jsonx.Compact(nil, repaired)
		if err != nil || !bytes.Equal(again, repaired) || (strict == nil) != (changed == nil) || len(walk(repaired)) != len(tokensOf(text)) {
			t.Fatalf("%q gives %q, %q, %v", text, repaired, changed, err)
		}
	})
}

func FuzzAppendChecked(f *testing.F) {
	f.Add("a\"\\\x00\x1f\u2028\ufffd")
	f.Add("\xed\xa0\x80\xff")
	f.Fuzz(func(t *testing.T, text string) {
		var back string
		quoted, valid := jsonx.AppendChecked(nil, text)
		if json.Unmarshal(quoted, &back) != nil || valid != utf8.ValidString(text) || valid != (back == text) || back != jsonx.EscapeInvalid(text) {
			t.Fatalf("%q gives %s", text, quoted)
		}
	})
}
