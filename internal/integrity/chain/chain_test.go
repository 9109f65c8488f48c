package chain_test

import (
	"bytes"
	"crypto/sha256"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestEachFaultIsFoundAtEveryLine(t *testing.T) {
	released := os.DirFS(filepath.Join(logtest.Root(t), "testdata/v1"))
	public, err := folder.ReadPublic(released)
	logtest.Check(t, err)
	history, err := folder.ReadHistory(released, public)
	logtest.Check(t, err)

	head := chain.Head{Log: public.Log, Keys: history, Anchored: true}
	for _, r := range logtest.Records(t, released) {
		var sound line.Ends
		sound.Scan(r.Line)
		for name, c := range map[string]struct {
			spoil func(*line.Ends)
			want  chain.Faults
		}{
			"another log":          {func(e *line.Ends) { e.Log = []byte("other") }, chain.WrongLog},
			"another seq":          {func(e *line.Ends) { e.Seq, e.Key = e.Seq+1, 0 }, chain.WrongSeq},
			"another prev_hash":    {func(e *line.Ends) { e.Previous = bytes.Repeat([]byte("1"), 64) }, chain.BrokenLink},
			"the same clock":       {func(e *line.Ends) { e.HLC = head.Clock.Append(nil) }, chain.StaleClock},
			"a clock with letters": {func(e *line.Ends) { e.HLC = []byte("999999999999x.000000") }, chain.StaleClock},
			"a later key":          {func(e *line.Ends) { e.Key = history.VersionAt(e.Seq) + 1 }, chain.WrongKey},
		} {
			spoiled, before := sound, head
			c.spoil(&spoiled)
			if got := head.Check(&spoiled); got != c.want {
				t.Errorf("%s at seq %d: faults %05b, want %05b", name, r.Seq, got, c.want)
			}
			if head.Extend(&spoiled, sha256.Sum256(r.Line)) == nil || head != before {
				t.Fatalf("%s at seq %d was accepted, or moved the head", name, r.Seq)
			}
		}
		logtest.Check(t, head.Extend(&sound, sha256.Sum256(r.Line)))
	}
	if head.Next != 15 {
		t.Errorf("the chain ends at %d", head.Next)
	}
}
