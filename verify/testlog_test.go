package verify_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

const perSegment = 4

// A testLog is a log in memory, in plain segments of four records, that a test
// may damage or, with its private keys, rewrite.
type testLog struct {
	t     *testing.T
	files fstest.MapFS
	lines [][]byte
	clock logtest.Clock
}

// newTestLog returns a log of size signed records, some of which rotate the key.
func newTestLog(t *testing.T, size int, rotateAt ...int) *testLog {
	s, dir := &testLog{t: t}, logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{Now: s.clock.Now})
	for seq := 1; seq < size; seq++ {
		if slices.Contains(rotateAt, seq) {
			_, err := log.RotateKey(t.Context())
			logtest.Check(t, err)
		} else {
			logtest.Append(t, log, logtest.Event(seq))
		}
	}
	logtest.Check(t, log.Close())
	s.files = logtest.Load(t, dir)
	s.lines = slices.Collect(line.Each(s.files[name(0)].Data))
	s.layOut()
	return s
}

func name(first int64) string { return segment.Info{First: first}.PlainName() }

func (s *testLog) layOut() {
	maps.DeleteFunc(s.files, func(name string, _ *fstest.MapFile) bool { return strings.HasPrefix(name, segment.Dir) })
	for first := 0; first < len(s.lines); first += perSegment {
		s.setSegment(int64(first), s.lines[first:min(first+perSegment, len(s.lines))]...)
	}
}

func (s *testLog) setSegment(first int64, lines ...[]byte) {
	s.set(name(first), append(bytes.Join(lines, []byte("\n")), '\n'))
}

func (s *testLog) set(name string, data []byte) { s.files[name] = &fstest.MapFile{Data: data} }

func (s *testLog) replace(name, from, to string) {
	s.set(name, bytes.Replace(s.files[name].Data, []byte(from), []byte(to), 1))
}

func (s *testLog) key(version int) *keys.Integrity {
	key, err := keys.ParseIntegrity(s.files[fmt.Sprintf("private/integrity-%d.key", version)].Data)
	logtest.Check(s.t, err)
	return key
}

// seal signs an entry into the chain, as anyone could who holds key.
func (s *testLog) seal(entry line.Entry, key *keys.Integrity, edits ...func(*line.Position)) {
	var encoder line.Encoder
	draft, err := encoder.Encode(&entry, line.Limits{}.OrDefault(), s.clock.Now())
	logtest.Check(s.t, err)
	var last line.Ends
	last.Scan(s.lines[len(s.lines)-1])
	clock, err := hlc.Parse(string(last.HLC))
	logtest.Check(s.t, err)
	place := line.Position{Log: string(last.Log), Seq: last.Seq + 1, RecordedAt: last.RecordedAt, HLC: clock + 1, Previous: sha256.Sum256(last.Line)}
	for _, edit := range edits {
		edit(&place)
	}
	open := line.AppendOpen(nil, &place, draft.AppendTrailer(draft.AppendContent(nil)))
	s.lines = append(s.lines, line.AppendSigned(open, 0, key.Version, key.Private))
	s.layOut()
	s.set(folder.Checkpoint, s.checkpoint(len(s.lines)))
	public, err := folder.ReadPublic(s.files)
	logtest.Check(s.t, err)
	if head := policy.ReadHead(s.files, public); head != nil && head.Size >= int64(len(s.lines)) {
		delete(s.files, folder.PolicyHead) // it would show that this record replaces another
	}
}

func (s *testLog) frontier(size int) *tree.Frontier {
	var frontier tree.Frontier
	for _, stored := range s.lines[:size] {
		hash := record.Hash(sha256.Sum256(stored))
		frontier.Push(tree.Leaf(&hash))
	}
	return &frontier
}

func (s *testLog) checkpoint(size int) []byte {
	identity, err := store.ReadIdentity(s.files)
	logtest.Check(s.t, err)
	checkpoint, err := tree.SignCheckpoint(s.frontier(size), identity)
	logtest.Check(s.t, err)
	return checkpoint.Note
}

// expect compares the findings, each written as "code file:line first-last".
func (s *testLog) expect(opts verify.Options, verdict verify.Verdict, want ...string) *verify.Report {
	s.t.Helper()
	report := logtest.Verify(s.t, s.files, opts, verdict)
	var got []string
	for _, f := range report.Findings {
		text := fmt.Sprintf("%s %s:%d", f.Code, strings.TrimPrefix(f.File, "records/000000000000000000"), f.Line)
		if f.Seqs != nil {
			text += fmt.Sprintf(" %d-%d", f.Seqs.First, f.Seqs.Last)
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("found %q, want %q\n%v", got, want, report.Findings)
	}
	return report
}

func mentions(sentences []string, words string) bool {
	return strings.Contains(strings.Join(sentences, "\n"), words)
}
