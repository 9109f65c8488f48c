package verify_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// branch writes on a copy of the log: commits of three events, and between them a rotation if asked.
func (s *testLog) branch(rotate bool) *testLog {
	dir := logtest.Save(s.t, s.files)
	log := logtest.Open(s.t, dir, auditseal.Options{Now: s.clock.Now})
	for commit := range 2 {
		_, err := log.AppendBatch(s.t.Context(), logtest.Events(3))
		if err == nil && rotate && commit == 0 {
			_, err = log.RotateKey(s.t.Context())
		}
		logtest.Check(s.t, err)
	}
	logtest.Check(s.t, log.Close())
	b := &testLog{t: s.t, files: logtest.Load(s.t, dir)}
	for _, r := range logtest.Records(s.t, b.files) {
		b.lines = append(b.lines, r.Line)
	}
	return b
}

func joinLines(lines [][]byte) []byte { return append(bytes.Join(lines, []byte("\n")), '\n') }

// expectOfLines wants a verdict, and findings with just these codes.
func (s *testLog) expectOfLines(text []byte, verdict verify.Verdict, codes ...string) {
	s.t.Helper()
	report, err := verify.Lines(s.t.Context(), bytes.NewReader(text), "lines", verify.Options{Key: s.files[folder.PublicKeys].Data})
	logtest.Check(s.t, err)
	var found []string
	for _, finding := range report.Findings {
		found = append(found, finding.Code)
	}
	slices.Sort(found)
	if report.Verdict != verdict || !slices.Equal(slices.Compact(found), codes) {
		s.t.Errorf("%s, want %s %q: %v", report.Verdict, verdict, codes, report.Findings)
	}
}

func TestLinesInAnyOrder(t *testing.T) {
	s := newTestLog(t, 4, 2)
	a, b := s.branch(false).lines, s.branch(false).lines // seq 4, 5, 7 and 8 are unsigned
	rotated := s.branch(true).lines
	edited := bytes.Replace(a[4], []byte("success"), []byte("failure"), 1)
	random := rand.New(rand.NewPCG(1, 2))
	for name, c := range map[string]struct {
		lines   [][]byte
		verdict verify.Verdict
		codes   []string
	}{
		"duplicates":                   {slices.Concat(rotated, rotated[3:9], rotated[5:6]), verify.Intact, nil},
		"gaps in a later part":         {slices.Concat(a[2:4], a[7:]), verify.Intact, nil},
		"a gap in the whole":           {slices.Concat(a[:4], a[7:]), verify.Tampered, []string{"missing"}},
		"an unsigned end":              {a[:6], verify.Unchecked, []string{"unproven"}},
		"an unknown key":               {a[3:], verify.Unchecked, []string{"unproven"}},
		"two branches":                 {slices.Concat(a, b), verify.Tampered, []string{"fork"}},
		"one record of another branch": {slices.Concat(a, b[6:7]), verify.Tampered, []string{"fork"}},
		"branches with no shared seq":  {slices.Concat(a[:7], b[7:]), verify.Tampered, []string{"fork"}},
		"an edited duplicate":          {slices.Concat(a, [][]byte{edited}), verify.Tampered, []string{"altered", "unproven"}},
	} {
		t.Run(name, func(t *testing.T) {
			s, lines := &testLog{t: t, files: s.files}, slices.Clone(c.lines)
			for range 10 {
				s.expectOfLines(joinLines(lines), c.verdict, c.codes...)
				random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
			}
		})
	}
	dir := t.TempDir()
	logtest.Write(t, dir, "a", joinLines(a))
	logtest.Write(t, dir, "b", joinLines(b[4:7]))
	report, err := verify.LineFiles(t.Context(), []string{filepath.Join(dir, "a"), filepath.Join(dir, "b")}, verify.Options{Key: s.files[folder.PublicKeys].Data})
	logtest.Check(t, err)
	if f := report.Findings[0]; f.Code != "fork" || filepath.Base(f.File) != "b" || f.Seqs.First != 4 || !strings.Contains(f.Message, "a:5") {
		t.Errorf("in two files: %v", report.Findings)
	}
}

func TestForksInFoldersAndBundles(t *testing.T) {
	a := newTestLog(t, 5)
	b := a.clone()
	for _, s := range []*testLog{a, b} {
		s.recordPruning(4, 1)
		for len(s.lines) < 10 {
			s.seal(line.Entry{Event: logtest.Event(0)}, s.key(1))
		}
	}
	for what, add := range map[string]func(*testLog){
		"two forms":           func(s *testLog) { s.compress(4); s.setSegment(4, b.lines[4:6]...) },
		"an overlap":          func(s *testLog) { s.setSegment(6, b.lines[6:8]...) },
		"a journal's copy":    func(s *testLog) { s.set("state.jsonl", joinLines(b.lines[5:6])) },
		"a cosigned one":      func(s *testLog) { s.set("witnesses/w-1.checkpoint", b.checkpoint(7)) },
		"a deleted open file": func(s *testLog) { s.set("records/.nfs01", joinLines(b.lines[4:8])) },
	} {
		t.Run(what, func(t *testing.T) {
			s := a.clone()
			add(s)
			logtest.Verify(t, s.files, verify.Options{}, verify.Tampered)
		})
	}
	one, other := a.branch(false), a.branch(false)
	one.files[folder.PolicyHead] = other.files[folder.PolicyHead]
	one.expect(verify.Options{}, verify.Tampered, fmt.Sprint("checkpoint_mismatch policy.head:0 0-", len(one.lines)-1))

	bundle := a.writeBundle(joinLines(a.lines))
	for s, want := range map[*testLog]verify.Verdict{a: verify.Intact, b: verify.Tampered} {
		if report, err := verify.Bundle(t.Context(), bundle, withCheckpoint(s.checkpoint(7))); err != nil || report.Verdict != want {
			t.Errorf("a bundle, with an older checkpoint: %+v, %v", report, err)
		}
	}

	a.recordPruning(8, 1)
	delete(a.files, name(0))
	delete(a.files, name(4))
	a.set("witnesses/w-1.checkpoint", a.checkpoint(9))
	a.expect(verify.Options{}, verify.Intact)
	a.expect(verify.Options{Checkpoints: [][]byte{a.checkpoint(7), b.checkpoint(7)}}, verify.Tampered, "fork :0 0-6", "checkpoint_too_old :0", "checkpoint_too_old :0")
	a.set("state.jsonl", joinLines([][]byte{a.lines[5], b.lines[5]}))
	a.expect(verify.Options{}, verify.Tampered, "fork state.jsonl:2 5-5")
}

func TestAContainerRuntimesLog(t *testing.T) {
	s := newTestLog(t, 3)
	event := logtest.Event(3)
	event.Reason = strings.Repeat("é ", 60)
	s.seal(line.Entry{Event: event}, s.key(1))
	s.seal(line.Entry{Event: logtest.Event(4)}, s.key(1))
	cri := func(stream string, part []byte) []byte {
		tag := map[bool]string{true: "F", false: "P"}[bytes.HasSuffix(part, []byte("\n"))]
		return fmt.Appendf(nil, "2026-06-30T00:00:00.000000000+02:00 %s %s %s\n", stream, tag, bytes.TrimSuffix(part, []byte("\n")))
	}
	docker := func(stream string, part []byte) []byte {
		text, err := json.Marshal(map[string]string{"log": string(part), "stream": stream}, jsontext.AllowInvalidUTF8(true))
		logtest.Check(t, err)
		return append(text, '\n')
	}
	capture := func(wrap func(string, []byte) []byte, size int) (text []byte) {
		for _, stored := range s.lines {
			for part := range slices.Chunk(fmt.Appendf(nil, "{\"auditseal\":%s}\n", stored), size) {
				text = slices.Concat(text, wrap("stdout", part), wrap("stderr", []byte("half a ")), wrap("stderr", []byte("warning\n")))
			}
		}
		return text
	}
	accent := len(`{"auditseal":`) + bytes.Index(s.lines[3], []byte("é"))
	for _, size := range []int{50, accent + 1, accent + 3, 16384} {
		s.expectOfLines(capture(cri, size), verify.Intact)
	}
	s.expectOfLines(capture(docker, accent+180), verify.Intact)
	s.expectOfLines(capture(docker, accent+1), verify.Unchecked, "unproven")
	s.expectOfLines(bytes.Replace(capture(cri, accent), []byte("A-3"), []byte("A-0"), 1), verify.Tampered, "altered", "bad_signature")

	dir, parts := t.TempDir(), slices.Collect(bytes.Lines(capture(cri, 50)))
	logtest.Write(t, dir, "0", slices.Concat(parts[:9]...))
	logtest.Write(t, dir, "1", slices.Concat(parts[9:]...))
	report, err := verify.LineFiles(t.Context(), []string{filepath.Join(dir, "0"), filepath.Join(dir, "1")}, verify.Options{Key: s.files[folder.PublicKeys].Data})
	if err != nil || report.Verdict != verify.Intact || report.Records != 5 {
		t.Errorf("rotated inside a line: %+v, %v", report, err)
	}
}
