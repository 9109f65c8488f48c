package verify_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func (s *testLog) clone() *testLog {
	return &testLog{t: s.t, files: maps.Clone(s.files), lines: slices.Clone(s.lines)}
}

// compress replaces a segment with its compressed form.
func (s *testLog) compress(first int64) {
	compressed, err := segment.ReadCompressed(s.files, first)
	logtest.Check(s.t, err)
	delete(s.files, name(first))
	s.set(name(first)+".zst", compressed)
}

// recordPruning signs a pruning record, and removes nothing.
func (s *testLog) recordPruning(firstKept, key int) {
	s.seal(system.Entry(system.Pruned{
		PolicyKept: true,
		FirstSeq:   int64(firstKept), PrevHash: sha256.Sum256(s.lines[firstKept-1]), Subtrees: s.frontier(firstKept).Subtrees(),
		Rule: "keep 30d", Through: line.FormatTime(s.clock.Now()),
	}), s.key(key))
}

func (s *testLog) expectNote(words string) {
	s.t.Helper()
	if report := s.expect(verify.Options{}, verify.Intact); !mentions(report.Notes, words) {
		s.t.Errorf("the notes %q do not say %q", report.Notes, words)
	}
}

func TestStalePlainSegment(t *testing.T) {
	s := newTestLog(t, 10)
	whole := s.files[name(4)].Data
	s.compress(4)
	for _, size := range []int{0, len(s.lines[4]) + 1, len(whole) - 9} {
		s.set(name(4), whole[:size])
		s.expectNote("older, shorter copy")
	}
	s.replace(name(4), "A-5", "A-0")
	s.expect(verify.Options{}, verify.Tampered, "corrupt_file 04.jsonl:0")
}

func TestOldSegmentsCopiedBack(t *testing.T) {
	whole := newTestLog(t, 11, 2)
	whole.recordPruning(4, 2)
	for len(whole.lines) < 18 {
		whole.seal(line.Entry{Event: logtest.Event(len(whole.lines))}, whole.key(2))
	}
	whole.recordPruning(16, 2)
	for subset := 1; subset < 16; subset++ {
		s := whole.clone()
		for i := range int64(4) {
			if subset>>i&1 == 0 {
				delete(s.files, name(4*i))
			}
		}
		s.expectNote("has pruned")
		for i := range int64(4) {
			if s.files[name(4*i)] == nil {
				continue
			}
			changed, stale := s.clone(), s.clone()
			changed.replace(name(4*i), fmt.Sprint("A-", 4*i+1), "A-0")
			changed.compress(4 * i)
			logtest.Verify(t, changed.files, verify.Options{}, verify.Tampered)
			for _, lines := range []int64{0, 2} { // as copied while it was active
				stale.set(name(4*i), bytes.Join(append(slices.Clone(s.lines[4*i:4*i+lines]), nil), []byte("\n")))
				stale.expectNote("pruned")
			}
			stale.compress(4 * i)
			stale.files[name(4*i)] = s.files[name(4*i)]
			stale.expectNote("copy of its plain form")
		}
	}
	delete(whole.files, name(8))
	whole.set(folder.TreeFile, nil)
	whole.expect(verify.Options{Index: true}, verify.Intact)
	whole.expect(verify.Options{Keep: time.Hour, Now: whole.clock.Now}, verify.Tampered, "pruned_early :0 0-15")
	whole.expect(verify.Options{Contiguous: true}, verify.Tampered, "missing 12.jsonl:1 8-11")
}

func TestLitter(t *testing.T) {
	s, other := newTestLog(t, 6), newTestLog(t, 6)
	records := s.files[name(0)].Data
	s.compress(0)
	compressed := s.files[name(0)+".zst"].Data
	for _, litter := range []string{".DS_Store", "._00000000000000000004.jsonl", "Thumbs.db", "desktop.ini", "lost+found/#12", ".nfs000000a1", ".snapshot", ".zfs/#12"} {
		honest, file := s.clone(), "records/"+litter
		honest.set(file, []byte("\x00\x05\x16\x07"))
		honest.set(litter, nil)
		honest.expectNote("no part of the log")
		for _, hidden := range [][]byte{other.files[name(0)].Data, bytes.Replace(records, []byte("A-1"), []byte("A-0"), 1), []byte(`{"action":"pay"}`),
			[]byte("\xff\xfe{\x00\"\x00"), []byte("\xfd7zXZ\x00"), []byte("\x50\x2a\x4d\x18\x00\x00\x00\x00\x1f\x8b")} {
			honest.set(file, hidden)
			honest.expect(verify.Options{}, verify.Tampered, "stray_file "+strings.TrimSuffix(file, "/#12")+":0")
		}
	}
	s.set("records/.nfs000000a1", records)
	s.set("records/.nfs000000a2", compressed)
	s.files["records/lost+found"] = &fstest.MapFile{Mode: fs.ModeDir}
	s.expectNote(".nfs000000a2")
	s.set("records/.snapshot/nightly/00000000000000000000.jsonl", records)
	s.expectNote("was not checked")
	s.set("records/Thumbs.db", compressed)
	s.expect(verify.Options{}, verify.Tampered, "stray_file records/Thumbs.db:0")
}

func TestOnlyWhatTheFormatSaysAVerifierNeeds(t *testing.T) {
	s := newTestLog(t, 14, 2, 5, 10)
	s.recordPruning(4, 4)
	s.recordPruning(8, 4)
	rotations, old := slices.Collect(bytes.Lines(s.files["keys.jsonl"].Data)), s.checkpoint(6)
	maps.DeleteFunc(s.files, func(name string, _ *fstest.MapFile) bool {
		return name != folder.PublicKeys && name != folder.Checkpoint && !strings.HasPrefix(name, segment.Dir)
	})
	s.expectNote("keys.jsonl is missing")

	s.set("keys.jsonl", slices.Concat(rotations...))
	delete(s.files, name(0))
	s.expect(withCheckpoint(old), verify.Intact) // which only the older pruning record can link
	delete(s.files, name(4))
	s.set("keys.jsonl", slices.Concat(rotations[:2]...))
	s.expectNote("older copy")

	forged := bytes.Replace(s.lines[14], []byte(`"seq":14`), []byte(`"seq":1`), 1)
	s.set("state.jsonl", append(forged, '\n'))
	s.expect(verify.Options{}, verify.Tampered, "bad_journal state.jsonl:1")
	delete(s.files, "state.jsonl")

	s.set("keys.jsonl", rotations[0])
	s.expect(verify.Options{}, verify.Unchecked, "unproven keys.jsonl:0")
	s.replace(name(8), "A-9", "A-0")
	logtest.Verify(t, s.files, verify.Options{}, verify.Tampered)
}

func TestACopyInTheWrongOrder(t *testing.T) {
	s := newTestLog(t, 6)
	s.setSegment(4, s.lines[4])
	if report := s.expect(verify.Options{}, verify.Tampered, "truncated checkpoint:0 5-5"); !strings.Contains(report.Findings[0].Message, "wrong order") {
		t.Error(report.Findings)
	}
}
