package protocol

import (
	"reflect"
	"testing"

	"golang.org/x/mod/sumdb/tlog"
)

func FuzzParseRequest(f *testing.F) {
	f.Add(Request{Old: 7, Proof: tlog.TreeProof{{1}, {2}}, Checkpoint: []byte("log\n8\n\n\n")}.Text())
	f.Add([]byte("old 0\n\n"))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := ParseRequest(body)
		if err != nil {
			return
		}
		if again, err := ParseRequest(r.Text()); err != nil || r.Old < 0 || len(r.Proof) > maxProof || !reflect.DeepEqual(again, r) {
			t.Errorf("%q is read as %+v, and then as %+v: %v", body, r, again, err)
		}
	})
}
