package fleet

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

func TestPartsComeTogetherAmongAbandonedOnes(t *testing.T) {
	sent := &signedBatch{first: 5, last: 9, lines: bytes.Repeat([]byte("line\n"), 1000), checkpoint: []byte("head")}
	abandoned, whole := sent.messages("s", 2048), sent.messages("s", 2048)
	late := (&signedBatch{first: 1, last: 4, lines: []byte("old\n")}).messages("s", 2048)
	var a assembler
	var got []*signedBatch
	for i, m := range append(append(abandoned[:2:2], whole[0], abandoned[2], late[0], whole[1], whole[1]), whole[2:]...) {
		if m.Size() > 2048 {
			t.Errorf("a message of %d bytes", m.Size())
		}
		if r := a.add(&jetstream.RawStreamMsg{Sequence: uint64(i + 1), Header: m.Header, Data: m.Data}); r != nil {
			got = append(got, r)
		}
	}
	if len(got) != 2 || !bytes.Equal(got[1].lines, sent.lines) || string(got[1].checkpoint) != "head" || got[1].from != 3 {
		t.Fatalf("%d runs", len(got))
	}
	if from, _ := a.oldest(5); from != 1 {
		t.Errorf("the oldest partial run is at %d", from)
	}
	if _, some := a.oldest(10); some {
		t.Error("an abandoned run holds the position back")
	}
}

func TestRisks(t *testing.T) {
	for want, config := range map[string]jetstream.StreamConfig{
		"":          {Replicas: 3, MaxBytes: 1, Discard: jetstream.DiscardNew},
		"1 replica": {Replicas: 1},
		"in memory": {Replicas: 3, Storage: jetstream.MemoryStorage},
		"consumer":  {Replicas: 3, Retention: jetstream.InterestPolicy},
		"after 7d":  {Replicas: 3, MaxAge: 7 * 24 * time.Hour},
		"is full":   {Replicas: 3, MaxBytes: 1},
	} {
		if got := strings.Join(risks(&config, false), ";"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if got := risks(&jetstream.StreamConfig{Replicas: 3, MaxAge: time.Hour}, true); got != nil {
		t.Errorf("with an archive: %v", got)
	}
}
