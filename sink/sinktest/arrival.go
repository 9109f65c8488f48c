package sinktest

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/sink"
)

// minStubbedSize is the size from which a record may be replaced by a stub.
const minStubbedSize = 1500

// held returns how many of the messages the receiver holds. Apart from
// duplicates, it must hold them in order, and nothing else.
func (t *trial) held() (n int, err error) {
arrivals:
	for at, got := range t.rig.Received() {
		for i := min(n, len(t.messages)-1); i >= 0; i-- {
			if t.rig.matches(got, &t.messages[i]) {
				n = max(n, i+1)
				continue arrivals
			}
		}
		want := []byte("nothing")
		if n < len(t.messages) {
			want = t.messages[n].Body
		}
		return n, violation(fmt.Sprintf("arrival %d is neither the next record nor a duplicate:\n got %.900q\nwant %.900q", at, got, want))
	}
	return n, nil
}

func (rig *Rig) matches(got []byte, sent *sink.Message) bool {
	if bytes.Equal(got, sent.Body) {
		return true
	}
	if rig.Stubs && len(sent.Body) >= minStubbedSize && len(got) < len(sent.Body) && isStub(got, sent) {
		return true
	}
	if !rig.Reencodes {
		return false
	}
	value, err := jsonx.Compact(nil, got)
	return err == nil && includes(value, sent.Body)
}

func isStub(got []byte, sent *sink.Message) bool {
	before, after, hasHash := bytes.Cut(got, []byte(sent.Hash.String()))
	seq := strconv.AppendInt(nil, sent.Record.Seq, 10)
	return hasHash && bytes.Contains(got, []byte("truncated")) && (bytes.Contains(before, seq) || bytes.Contains(after, seq))
}

// includes reports whether got has every member of want, in any order.
func includes(got, want jsonx.Value) bool {
	if want.Kind() != jsonx.Object {
		return bytes.Equal(got, want)
	}
	for name, value := range want.Members() {
		if !includes(got.Get(name.Text()), value) {
			return false
		}
	}
	return got.Kind() == jsonx.Object
}
