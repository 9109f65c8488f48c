package verify_test

import (
	"bytes"
	"io/fs"
	"maps"
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func TestFindingsNameThePlace(t *testing.T) {
	original := newTestLog(t, 24, 2)
	original.expect(verify.Options{}, verify.Intact)
	l := original.lines
	for _, c := range []struct {
		name   string
		damage func(*testLog)
		want   []string
	}{
		{"edit", func(s *testLog) { s.replace(name(4), "A-5", "A-0") }, []string{"altered 04.jsonl:2 5-5"}},
		{"edit the end of a segment", func(s *testLog) { s.replace(name(4), "A-7", "A-0") },
			[]string{"bad_signature 04.jsonl:4 7-7", "altered 04.jsonl:4 7-7"}},
		{"renumber", func(s *testLog) { s.replace(name(4), `"seq":5`, `"seq":9`) }, []string{"altered 04.jsonl:2 5-5"}},
		{"remove lines", func(s *testLog) { s.setSegment(4, l[4], l[7]) }, []string{"missing 04.jsonl:2 5-6"}},
		{"repeat a line", func(s *testLog) { s.setSegment(4, l[4], l[5], l[5], l[6], l[7]) }, []string{"out_of_order 04.jsonl:3 5-5"}},
		{"swap lines", func(s *testLog) { s.setSegment(4, l[4], l[6], l[5], l[7]) },
			[]string{"missing 04.jsonl:2 5-5", "out_of_order 04.jsonl:3 5-5"}},
		{"overwrite a line", func(s *testLog) { s.setSegment(4, l[4], []byte("x"), l[6], l[7]) }, []string{"malformed 04.jsonl:2 5-5"}},
		{"overwrite the end of a segment", func(s *testLog) { s.setSegment(4, l[4], l[5], l[6], []byte("x")) }, []string{"malformed 04.jsonl:4 7-7"}},
		{"add a blank line", func(s *testLog) { s.setSegment(4, l[4], nil, l[5], l[6], l[7]) }, []string{"malformed 04.jsonl:2 4-5"}},
		{"rename a segment", func(s *testLog) { s.files[name(5)] = s.files[name(4)]; delete(s.files, name(4)) }, []string{"misnamed 05.jsonl:1 4-4"}},
		{"remove the start", func(s *testLog) { delete(s.files, name(0)) }, []string{"missing 04.jsonl:0 0-3"}},
		{"remove the end", func(s *testLog) { delete(s.files, name(20)) }, []string{"truncated checkpoint:0 20-23"}},
		{"remove the checkpoint", func(s *testLog) { delete(s.files, folder.Checkpoint) }, []string{"bad_checkpoint checkpoint:0"}},
		{"edit the checkpoint", func(s *testLog) { s.replace(folder.Checkpoint, "\n24\n", "\n20\n") }, []string{"bad_checkpoint checkpoint:0"}},
		{"edit the key history", func(s *testLog) { s.replace("keys.jsonl", "success", "failure") }, []string{"bad_journal keys.jsonl:1"}},
		{"several at once", func(s *testLog) {
			delete(s.files, name(4))
			delete(s.files, name(16))
			s.replace(name(12), "A-13", "A-00")
			s.set("records/notes.txt", nil)
		}, []string{"stray_file records/notes.txt:0", "missing 08.jsonl:1 4-7", "altered 12.jsonl:2 13-13", "missing 20.jsonl:1 16-19"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &testLog{t: t, files: maps.Clone(original.files)}
			c.damage(s)
			if report := s.expect(verify.Options{}, verify.Tampered, c.want...); len(report.Proven) > 0 {
				t.Errorf("a tampered log proves %q", report.Proven)
			}
		})
	}
}

func TestTornTailIsCrashDamage(t *testing.T) {
	s := newTestLog(t, 7)
	s.set(folder.Checkpoint, s.checkpoint(6))
	whole := s.files[name(4)].Data
	s.set(name(4), whole[:len(whole)-20])
	if report := s.expect(verify.Options{}, verify.CrashDamage, "torn_tail 04.jsonl:3 6-6"); report.Records != 6 {
		t.Errorf("%d records, want 6", report.Records)
	}
	s.set(name(4), bytes.Replace(whole, []byte("A-6"), []byte("A-0"), 1))
	s.expect(verify.Options{}, verify.Tampered, "altered 04.jsonl:3 6-6")
}

type unreadableFS struct {
	fs.FS
	name string
}

func (r unreadableFS) Open(name string) (fs.File, error) {
	if name == r.name {
		return nil, fs.ErrPermission
	}
	return r.FS.Open(name)
}

func TestUnreadableFileIsNotTampering(t *testing.T) {
	s := newTestLog(t, 12, 5)
	for _, file := range []string{name(0), name(4), name(8), folder.Checkpoint, "keys.jsonl"} {
		t.Run(file, func(t *testing.T) {
			report := logtest.Verify(t, unreadableFS{s.files, file}, verify.Options{}, verify.Unchecked)
			if len(report.Findings) != 1 || report.Findings[0].File != file {
				t.Errorf("found %v", report.Findings)
			}
		})
	}
}

func TestAnyChangeOfOneByteIsFound(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 1100}, logtest.Events(4))
	original := logtest.Load(t, dir)
	segments := logtest.Segments(t, original)
	if len(segments) != 2 || !segments[0].Compressed || segments[1].Compressed {
		t.Fatalf("the segments are %+v, want a compressed and a plain one", segments)
	}
	for _, info := range segments {
		t.Run(info.Name(), func(t *testing.T) {
			t.Parallel()
			s, data := &testLog{files: maps.Clone(original)}, original[info.Name()].Data
			for at, b := range data {
				for _, with := range [][]byte{{b ^ 1<<(at%8)}, {}, {"\n 0\x00"[at%4], b}} {
					changed := slices.Concat(data[:at], with, data[at+1:])
					s.set(info.Name(), changed)
					want := verify.Tampered
					if bytes.HasPrefix(changed, data) { // it adds to the end, as a crash may
						want = verify.CrashDamage
					}
					if report, err := verify.FS(t.Context(), s.files, verify.Options{}); err != nil || report.Verdict != want {
						t.Fatalf("%q in place of byte %d gives %+v, %v", with, at, report, err)
					}
				}
			}
		})
	}
}

func TestKeyCountsOnlyBetweenItsHandovers(t *testing.T) {
	t.Run("today's key, before its time", func(t *testing.T) {
		s := newTestLog(t, 10, 2, 5, 8)
		kept := verify.Options{Key: s.files[folder.PublicKeys].Data}
		s.expect(kept, verify.Intact)
		s.lines = s.lines[:7]
		s.set("keys.jsonl", slices.Concat(s.lines[2], []byte("\n"), s.lines[5], []byte("\n")))
		today := s.key(4)
		s.seal(line.Entry{Event: logtest.Event(0)}, today)
		logtest.Verify(t, s.files, kept, verify.Tampered)
		s.lines, today.Version = s.lines[:7], 3
		s.seal(line.Entry{Event: logtest.Event(0)}, today)
		s.expect(kept, verify.Tampered, "bad_signature 04.jsonl:4 7-7")
	})
	t.Run("a retired key, after its time", func(t *testing.T) {
		s := newTestLog(t, 2)
		retired, dir := s.key(1), logtest.Save(t, s.files)
		log := logtest.Open(t, dir, auditseal.Options{Now: s.clock.Now})
		_, err := log.RotateKey(t.Context())
		logtest.Check(t, err)
		logtest.Check(t, log.Close())
		s.files = logtest.Load(t, dir)
		s.lines = slices.Collect(line.Each(s.files[name(0)].Data))
		s.seal(line.Entry{Event: logtest.Event(0)}, retired)
		s.expect(verify.Options{}, verify.Tampered, "bad_signature 00.jsonl:4 3-3")
	})
}
