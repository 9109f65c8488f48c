package verify_test

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"os"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func withCheckpoint(checkpoint []byte) verify.Options {
	return verify.Options{Checkpoints: [][]byte{checkpoint}}
}

func TestRestoredCopyFailsOnlyAgainstAKeptCheckpoint(t *testing.T) {
	s := newTestLog(t, 8)
	kept := withCheckpoint(bytes.ReplaceAll(s.checkpoint(8), []byte("\n"), []byte("\r\n")))
	if report := s.expect(kept, verify.Intact); mentions(report.NotProven, "the end") {
		t.Errorf("not proven: %q", report.NotProven)
	}
	s.lines = s.lines[:6]
	s.seal(line.Entry{Event: logtest.Event(60)}, s.key(1))
	s.expect(kept, verify.Tampered, "truncated :0 7-7")
	s.seal(line.Entry{Event: logtest.Event(70)}, s.key(1))
	s.expect(kept, verify.Tampered, "checkpoint_mismatch :0 0-7")
	if report := s.expect(verify.Options{}, verify.Intact); !mentions(report.NotProven, "the end") || !mentions(report.NotProven, "--key") {
		t.Errorf("not proven: %q", report.NotProven)
	}
}

func TestAnotherLogIsNotTheOneThatWasKept(t *testing.T) {
	s, other := newTestLog(t, 2), newTestLog(t, 2)
	s.expect(verify.Options{Key: other.files[folder.PublicKeys].Data}, verify.Tampered, "wrong_key log.pub:0")
	s.expect(withCheckpoint(other.checkpoint(2)), verify.Tampered, "bad_checkpoint :0")
	for _, opts := range []verify.Options{{Key: []byte("x")}, {Endorser: []byte("x")}, withCheckpoint([]byte("x"))} {
		if _, err := verify.FS(t.Context(), s.files, opts); err == nil {
			t.Errorf("%+v is accepted", opts)
		}
	}
}

func TestPrunedLog(t *testing.T) {
	const firstKept, day = 8, 24 * time.Hour
	s := newTestLog(t, 14, 2)
	s.seal(system.Entry(system.Pruned{
		FirstSeq: firstKept, PrevHash: sha256.Sum256(s.lines[firstKept-1]), Subtrees: s.frontier(firstKept).Subtrees(),
		Rule: "keep 30d", Through: line.FormatTime(s.clock.Now()),
	}), s.key(2))
	for _, first := range []int64{0, 4} { // an interrupted pruning is no alarm
		s.expect(verify.Options{}, verify.Intact)
		delete(s.files, name(first))
	}
	if report := s.expect(withCheckpoint(s.checkpoint(firstKept)), verify.Intact); report.Pruned.Removed != (verify.Range{Last: 7}) || report.Records != 7 {
		t.Errorf("%d records, and pruned %+v", report.Records, report.Pruned)
	}
	s.expect(withCheckpoint(s.checkpoint(firstKept-1)), verify.Unchecked, "checkpoint_too_old :0")
	logtest.Verify(t, unreadableFS{s.files, "keys.jsonl"}, verify.Options{}, verify.Unchecked)
	s.clock.Advance(31 * day)
	s.expect(verify.Options{Keep: 30 * day, Now: s.clock.Now}, verify.Intact)
	s.expect(verify.Options{Keep: 400 * day, Now: s.clock.Now}, verify.Tampered, "pruned_early :0 0-7")

	dir := logtest.Save(t, s.files)
	log := logtest.Open(t, dir, auditseal.Options{})
	logtest.Append(t, log, logtest.Event(0))
	logtest.Check(t, log.Close())
	logtest.Intact(t, dir)

	more := &testLog{t: t, files: maps.Clone(s.files)}
	delete(more.files, name(firstKept))
	more.expect(verify.Options{}, verify.Tampered, "missing 12.jsonl:0 8-11")
}

func TestSuccessor(t *testing.T) {
	old := logtest.Build(t, auditseal.Options{}, logtest.Events(3))
	endorser := verify.Options{Endorser: logtest.Read(t, old, folder.PublicKeys)}
	logtest.Check(t, os.Remove(old+"/checkpoint"))
	next := os.DirFS(logtest.Build(t, auditseal.Options{Predecessor: old}, nil))
	created, err := system.Read[system.Created](logtest.Records(t, next)[0].Line)
	last := logtest.Records(t, os.DirFS(old))[3]
	if want := (system.Link{Log: last.Log, Seq: 3, Hash: last.Hash()}); err != nil || created.Predecessor != want {
		t.Errorf("the predecessor is %+v (%v), want %+v", created.Predecessor, err, want)
	}
	if report := logtest.Verify(t, next, endorser, verify.Intact); !mentions(report.Proven, "takes over from "+last.Log) {
		t.Errorf("proven: %q", report.Proven)
	}
	if report := logtest.Verify(t, next, verify.Options{}, verify.Intact); !mentions(report.NotProven, "takes over from") {
		t.Errorf("not proven: %q", report.NotProven)
	}
	logtest.Check(t, os.RemoveAll(old+"/private"))
	logtest.Verify(t, os.DirFS(logtest.Build(t, auditseal.Options{Predecessor: old}, nil)), endorser, verify.Tampered)
}
