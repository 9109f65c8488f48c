package jsonx_test

import (
	"bytes"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

const plainEvent = `{"action":"invoice.void","né":[0,-12.50,true,false,null,{},[]],"detail":{"a":"😀 long enough for two steps","b":{"a":""}}}`

func checkPlain(t *testing.T, text []byte) {
	if !jsonx.IsPlain(text) {
		return
	}
	if compact, err := jsonx.Compact(nil, text); err != nil || !bytes.Equal(compact, text) {
		t.Fatalf("%q passes for plain, and Compact gives %q, %v", text, compact, err)
	}
}

func TestPlainTextIsWhatCompactLeavesAlone(t *testing.T) {
	if !jsonx.IsPlain([]byte(plainEvent)) {
		t.Fatal("an ordinary event is not plain")
	}
	for at := range len(plainEvent) {
		checkPlain(t, []byte(plainEvent[:at]))
		for b := range 256 {
			for _, rest := range []string{plainEvent[at:], plainEvent[at+1:]} {
				checkPlain(t, append(append([]byte(plainEvent[:at]), byte(b)), rest...))
			}
		}
	}
}

func FuzzIsPlain(f *testing.F) {
	for _, seed := range append(seeds, plainEvent) {
		f.Add([]byte(seed))
	}
	f.Fuzz(checkPlain)
}
