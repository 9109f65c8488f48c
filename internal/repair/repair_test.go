package repair_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding/unicode"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

var small = auditseal.Options{SegmentSize: 32 << 10}

// grow adds events to a log in commits of 25, rotates its key half way, and returns its files.
func grow(t *testing.T, dir string, commits int) fstest.MapFS {
	log := logtest.Open(t, dir, small)
	for n := range commits {
		_, err := log.AppendBatch(t.Context(), logtest.Events(25))
		logtest.Check(t, err)
		if n == commits/2 {
			_, err = log.RotateKey(t.Context())
		}
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	return logtest.Load(t, dir)
}

// A harm changes a copy of a log's files.
type harm func(fstest.MapFS)

func harmed(files fstest.MapFS, harms ...harm) fstest.MapFS {
	files = maps.Clone(files)
	for _, h := range harms {
		h(files)
	}
	return files
}

func put(name string, data []byte) harm {
	return func(files fstest.MapFS) { files[name] = &fstest.MapFile{Data: data, Mode: 0o600} }
}

func flip(name string, at func(size int) int) harm {
	return func(files fstest.MapFS) {
		data := bytes.Clone(files[name].Data)
		data[at(len(data))] ^= 1
		put(name, data)(files)
	}
}

func middle(size int) int { return size / 2 }

func remove(prefixes ...string) harm {
	return func(files fstest.MapFS) {
		maps.DeleteFunc(files, func(name string, _ *fstest.MapFile) bool {
			return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
		})
	}
}

func linesOf(t *testing.T, fsys fs.FS) (lines [][]byte) {
	for _, r := range logtest.Records(t, fsys) {
		lines = append(lines, slices.Concat(r.Line, []byte("\n")))
	}
	return lines
}

func fromLines(name string, lines ...[][]byte) repair.Source {
	return repair.From(name, fstest.MapFS{name: {Data: bytes.Join(slices.Concat(lines...), nil)}}, name)
}

// mend repairs a closed log as the command does.
func mend(t *testing.T, dir string, sources ...repair.Source) *repair.Plan {
	t.Helper()
	locked, err := disk.OpenLocked(dir)
	logtest.Check(t, err)
	defer locked.Close()
	plan, err := repair.Examine(t.Context(), locked, sources...)
	logtest.Check(t, err)
	logtest.Check(t, plan.Apply(t.Context(), locked, math.MaxInt64))
	return plan
}

func TestEveryKindOfDamageIsPutBack(t *testing.T) {
	good := grow(t, logtest.Dir(t), 28)
	segments, lines := logtest.Segments(t, good), linesOf(t, good)
	old, newest := segments[3], segments[len(segments)-1]
	plain := logtest.Unpacked(t, good, old)
	noHashes := remove(folder.Index, folder.PolicyHead)
	for name, harms := range map[string][]harm{
		"a bad frame":             {flip(old.Name(), middle)},
		"a bad frame, no hashes":  {flip(old.Name(), middle), noHashes},
		"a bad table":             {flip(old.Name(), func(size int) int { return size - 6 })},
		"emptied":                 {put(old.Name(), nil)},
		"a changed line":          {remove(old.Name()), put(old.PlainName(), bytes.Replace(plain, []byte("ana"), []byte("eve"), 1))},
		"an older copy":           {remove(old.Name()), put(old.PlainName(), bytes.Join(lines[old.First:old.First+10], nil))},
		"two missing":             {remove(old.Name(), segments[4].Name())},
		"the first missing":       {remove(segments[0].Name())},
		"all missing":             {remove(segment.Dir), noHashes},
		"the newest missing":      {remove(newest.Name())},
		"the newest changed":      {flip(newest.Name(), func(size int) int { return size - 9 }), noHashes},
		"keys.jsonl changed":      {flip(string(folder.Keys), middle)},
		"keys.jsonl and rotation": {remove(string(folder.Keys), segments[3].Name(), segments[4].Name(), segments[5].Name())},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hurt := harmed(good, harms...)
			if plan, err := repair.Examine(t.Context(), hurt); err != nil || len(plan.Found) == 0 {
				t.Fatalf("the damage was not found: %v", err)
			}
			dir := logtest.Save(t, hurt)
			if plan := mend(t, dir, repair.From("backup", good, ".")); len(plan.Remaining) > 0 {
				t.Fatalf("%+v", plan.Report)
			}
			if after := os.DirFS(dir); !slices.EqualFunc(linesOf(t, after), lines, bytes.Equal) || len(logtest.Segments(t, after)) != len(segments) {
				t.Fatalf("the records or the segments are not as they were: %v", logtest.Segments(t, after))
			}
			log := logtest.Open(t, dir, small)
			report, err := control.Of(log).Repair(t.Context(), engine.Actor{}, false)
			logtest.Check(t, err)
			logtest.Check(t, log.Close())
			if !report.Sound() || len(report.Repaired) == 0 || len(logtest.WithAction(t, os.DirFS(dir), "auditseal.file.replaced")) != len(report.Repaired) {
				t.Fatalf("%+v", report)
			}
			for _, kept := range report.Repaired[0].SetAside {
				if !bytes.Equal(logtest.Read(t, dir, kept.File), hurt[report.Repaired[0].File].Data) {
					t.Errorf("%s is not the damaged file", kept.File)
				}
			}
			logtest.Verify(t, os.DirFS(dir), verify.Options{Index: true}, verify.Intact)
		})
	}
}

func TestPartsOfSeveralCopiesAreCombined(t *testing.T) {
	good := grow(t, logtest.Dir(t), 16)
	segments, lines := logtest.Segments(t, good), linesOf(t, good)
	first, end := segments[2].First, segments[3].First
	dir := logtest.Save(t, harmed(good, remove(segments[2].Name())))

	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	for _, stored := range slices.Concat(lines[first+30:end], lines[first+30:end], linesOf(t, grow(t, logtest.Dir(t), 8))) {
		fmt.Fprintf(w, "other output\n{\"audit\":%s}\r\n", bytes.TrimSpace(stored))
	}
	logtest.Check(t, w.Close())
	rolled := repair.From("sink", fstest.MapFS{"audit.jsonl.1.gz": {Data: packed.Bytes()}}, ".")
	plan := mend(t, dir, rolled)
	if want := []record.Range{{First: first, Last: first + 29}}; len(plan.Remaining) != 1 || !slices.Equal(plan.Remaining[0].Seqs, want) {
		t.Fatalf("%+v", plan.Report)
	}
	altered := slices.Clone(lines[first : first+30])
	altered[5] = bytes.Replace(altered[5], []byte("ana"), []byte("eve"), 1)
	plan = mend(t, dir, fromLines("altered", altered), fromLines("one", lines[first+5:first+6]))
	if !plan.Sound() || !slices.Equal(plan.Sources[0].Refused, []record.Range{{First: first + 5, Last: first + 5}}) || plan.Sources[1].Used != 1 {
		t.Fatalf("%+v", plan.Report)
	}
	if !slices.EqualFunc(linesOf(t, os.DirFS(dir)), lines, bytes.Equal) {
		t.Error("the records are not as they were")
	}
	logtest.Intact(t, dir)
}

func TestAForkIsRefusedAlthoughItIsSigned(t *testing.T) {
	dir := logtest.Dir(t)
	common := grow(t, dir, 4)
	good, fork := grow(t, dir, 24), grow(t, logtest.Save(t, common), 24)
	segments := logtest.Segments(t, good)
	for _, s := range []segment.Info{segments[2], segments[len(segments)-1]} {
		dir = logtest.Save(t, harmed(good, remove(s.Name())))
		if plan := mend(t, dir, repair.From("fork", fork, ".")); len(plan.Repaired) > 0 || plan.Sources[0].Refused == nil && plan.Sources[0].Unproven == nil {
			t.Fatalf("%+v", plan.Report)
		}
		if plan := mend(t, dir, repair.From("fork", fork, "."), repair.From("backup", good, ".")); len(plan.Remaining) > 0 || plan.Sources[0].Used > 0 {
			t.Fatalf("%+v", plan.Report)
		}
		logtest.Intact(t, dir)
	}

	// Someone has copied the fork's files in by hand.
	dir = logtest.Save(t, harmed(good, put(segments[2].Name(), fork[segments[2].Name()].Data), put(segments[3].Name(), fork[segments[3].Name()].Data)))
	if plan := mend(t, dir, repair.From("backup", good, ".")); len(plan.Repaired) != 2 || !plan.Sound() {
		t.Fatalf("%+v", plan.Report)
	}
	logtest.Intact(t, dir)
}

func TestThePolicyHeadProvesRecordsPastAnOlderCheckpoint(t *testing.T) {
	dir := logtest.Dir(t)
	older := grow(t, dir, 2)
	good := grow(t, dir, 8)
	segments := logtest.Segments(t, good)
	dir = logtest.Save(t, harmed(good, put(folder.Checkpoint, older[folder.Checkpoint].Data), remove(segments[len(segments)-1].Name())))
	if plan := mend(t, dir, repair.From("backup", good, ".")); len(plan.Repaired) != 1 || len(plan.Remaining) > 0 {
		t.Fatalf("%+v", plan.Report)
	}
	logtest.Check(t, logtest.Open(t, dir, small).Close())
	logtest.Intact(t, dir)
}

func TestRecordsPastTheCheckpointAreKept(t *testing.T) {
	dir := logtest.Dir(t)
	older := grow(t, dir, 1)
	good := grow(t, dir, 1)
	active := segment.Info{}.PlainName()
	dir = logtest.Save(t, harmed(good, put(folder.Checkpoint, older[folder.Checkpoint].Data), remove(folder.PolicyHead),
		put(active, bytes.Replace(good[active].Data, []byte(`"seq":7,`), []byte(`"seq":27,`), 1))))
	mend(t, dir, repair.From("older", older, "."))
	if !bytes.Equal(logtest.Read(t, dir, active), good[active].Data) {
		t.Error("the segment is not as it was")
	}
}

func TestARunningWriterRepairsItsActiveSegment(t *testing.T) {
	for name, hurt := range map[string]func(path string, content []byte) error{
		"changed": func(path string, content []byte) error {
			return os.WriteFile(path, bytes.Replace(content, []byte("ana"), []byte("eve"), 1), 0o600)
		},
		"cut short": func(path string, content []byte) error { return os.Truncate(path, int64(len(content)/2)) },
		"replaced": func(path string, content []byte) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, content[:len(content)/2], 0o600))
		},
		"deleted": func(path string, _ []byte) error { return os.Remove(path) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := logtest.Dir(t)
			log := logtest.Open(t, dir, auditseal.Options{})
			logtest.Append(t, log, logtest.Events(6)...)
			lines, active := linesOf(t, os.DirFS(dir)), segment.Info{}.PlainName()
			logtest.Check(t, hurt(filepath.Join(dir, active), logtest.Read(t, dir, active)))
			report, err := control.Of(log).Repair(t.Context(), engine.Actor{}, false, fromLines("sink", lines))
			if err != nil || !report.Sound() {
				t.Fatalf("%+v, %v", report, err)
			}
			logtest.Append(t, log, logtest.Event(7))
			logtest.Check(t, log.Close())
			logtest.Intact(t, dir)
		})
	}
}

func TestALossAmongTheNewestRecordsDoesNotHoldUpPruningPastAnother(t *testing.T) {
	good := grow(t, logtest.Dir(t), 29) // the stored nodes end at seq 511
	segments := logtest.Segments(t, good)
	log := control.Of(logtest.Open(t, logtest.Save(t, harmed(good, remove(segments[1].Name(), segments[len(segments)-2].Name()))), small))
	_, err := log.Repair(t.Context(), engine.Actor{}, true)
	logtest.Check(t, err)
	plan, err := log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
	if err != nil || plan.Record == nil || plan.Record.FirstSeq <= segments[2].First {
		t.Fatalf("%+v, %v", plan, err)
	}
}

func TestAnAcceptedLossIsExactAndLetsPruningGoOn(t *testing.T) {
	good := grow(t, logtest.Dir(t), 20)
	segments := logtest.Segments(t, good)
	log := control.Of(logtest.Open(t, logtest.Save(t, harmed(good, remove(segments[1].Name()))), small))
	for range 2 { // the second time there is nothing to record
		report, err := log.Repair(t.Context(), engine.Actor{}, true)
		if err != nil || !report.Sound() || len(report.Lost) != 1 || report.Lost[0].FirstSeq != segments[1].First || report.Lost[0].LastSeq != segments[2].First-1 {
			t.Fatalf("%+v, %v", report, err)
		}
	}
	plan, err := log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
	if err != nil || plan.Record.FirstSeq <= segments[2].First {
		t.Fatalf("%+v, %v", plan, err)
	}
	if report, err := log.Repair(t.Context(), engine.Actor{}, false); err != nil || len(report.Found) > 0 {
		t.Fatalf("pruned records count as damage: %+v, %v", report, err)
	}
}

func TestWhatVerifyReadsServesAsASource(t *testing.T) {
	good := grow(t, logtest.Dir(t), 2)
	lines := linesOf(t, good)
	var cri, docker []byte
	for _, stored := range lines {
		cri = fmt.Appendf(cri, "2026-06-30T00:00:00Z stdout P %s\n2026-06-30T00:00:00Z stdout F %s", stored[:99], stored[99:])
		docker = fmt.Appendf(docker, "{\"log\":%q,\"stream\":\"stdout\"}\n", stored)
	}
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(slices.Concat(lines...))
	logtest.Check(t, err)
	public, err := folder.ReadPublic(good)
	logtest.Check(t, err)
	for name, text := range map[string][]byte{"cri": cri, "docker": docker, "utf-16": wide} {
		found := fromLines(name, [][]byte{text})(t.Context(), repair.Want{Log: public.Log, Seqs: []record.Range{{First: 7, Last: 7}}})
		if len(found.Lines) != 1 || !bytes.Equal(found.Lines[0], bytes.TrimSpace(lines[7])) {
			t.Errorf("%s: %q %s", name, found.Lines, found.Problem)
		}
	}
}

func TestARepeatedLineIsMendedBesideALoss(t *testing.T) {
	good := grow(t, logtest.Dir(t), 28)
	segments, lines := logtest.Segments(t, good), linesOf(t, good)
	old, gone := segments[0], segments[1]
	repeated := bytes.Join(slices.Concat(lines[:40], lines[39:gone.First]), nil)
	dir := logtest.Save(t, harmed(good, remove(old.Name(), gone.Name()), put(old.PlainName(), repeated)))
	log := control.Of(logtest.Open(t, dir, small))
	for _, repairs := range []int{1, 0} {
		report, err := log.Repair(t.Context(), engine.Actor{}, true)
		if err != nil || !report.Sound() || len(report.Repaired) != repairs {
			t.Fatalf("%+v, %v", report, err)
		}
	}
	plan, err := log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
	if err != nil || plan.Incomplete {
		t.Errorf("%+v, %v", plan, err)
	}
}

func TestASoundPlainFormMendsItsCompressedForm(t *testing.T) {
	dir := logtest.Dir(t)
	older := grow(t, dir, 1)
	good := grow(t, dir, 1)
	lines, only := linesOf(t, good), segment.Info{}
	for name, checkpoint := range map[string]fstest.MapFS{"under the checkpoint": good, "past the checkpoint": older} {
		for _, seq := range []int{len(linesOf(t, older)) + 5, len(lines) - 1} { // within a commit, and a signed line
			t.Run(fmt.Sprint(name, " ", seq), func(t *testing.T) {
				changed := slices.Clone(lines)
				changed[seq] = bytes.Replace(changed[seq], []byte("success"), []byte("failure"), 1)
				compressed, err := segment.ReadCompressed(fstest.MapFS{only.PlainName(): {Data: slices.Concat(changed...)}}, 0)
				logtest.Check(t, err)
				dir := logtest.Save(t, harmed(good, put(only.CompressedName(), compressed),
					put(folder.Checkpoint, checkpoint[folder.Checkpoint].Data), remove(folder.Index, folder.PolicyHead)))
				if plan := mend(t, dir); len(plan.Repaired) != 1 || len(plan.Remaining) > 0 {
					t.Fatalf("%+v", plan.Report)
				}
				if !slices.EqualFunc(linesOf(t, os.DirFS(dir)), lines, bytes.Equal) {
					t.Fatal("the records are not as they were")
				}
				logtest.Check(t, logtest.Open(t, dir, small).Close())
				logtest.Intact(t, dir)
			})
		}
	}
}

func TestTheSoundLinesOfACorruptFrameAreKept(t *testing.T) {
	good := grow(t, logtest.Dir(t), 8)
	name, lines := logtest.Segments(t, good)[1].Name(), linesOf(t, good)
	const flips = 20
	lost, inSegment := 0, int(logtest.Segments(t, good)[2].First-logtest.Segments(t, good)[1].First)
	for n := range flips {
		dir := logtest.Save(t, harmed(good, flip(name, func(size int) int { return size * (n + 1) / (flips + 2) })))
		for _, l := range mend(t, dir).Losses() {
			lost += int(l.LastSeq - l.FirstSeq + 1)
		}
		mend(t, dir, fromLines("sink", lines))
		logtest.Intact(t, dir)
	}
	if lost >= flips*inSegment {
		t.Errorf("%d flipped bits lost %d records of a frame that has %d", flips, lost, inSegment)
	}
}

func TestARunningWriterRepairsPastAnOlderCheckpoint(t *testing.T) {
	dir := logtest.Dir(t)
	older := grow(t, dir, 1)
	log := logtest.Open(t, dir, auditseal.Options{})
	logtest.Append(t, log, logtest.Event(1))
	_, err := log.Checkpoint(t.Context())
	logtest.Check(t, err)
	lines := linesOf(t, os.DirFS(dir))
	for _, name := range []string{segment.Info{}.PlainName(), folder.Checkpoint} {
		logtest.Check(t, os.WriteFile(filepath.Join(dir, name), older[name].Data, 0o600))
	}
	report, err := control.Of(log).Repair(t.Context(), engine.Actor{}, false, fromLines("sink", lines))
	if err != nil || len(report.Repaired) != 1 || !report.Sound() {
		t.Fatalf("%+v, %v", report, err)
	}
	logtest.Check(t, log.Close())
	logtest.Intact(t, dir)
}

func TestASoundLineAfterADamagedOnePastTheCheckpointIsKept(t *testing.T) {
	dir := logtest.Dir(t)
	older := grow(t, dir, 1)
	good, active := grow(t, dir, 1), segment.Info{}.PlainName()
	lines := linesOf(t, good)
	for _, seq := range []int{3, len(linesOf(t, older)) + 5} {
		lines[seq] = bytes.Replace(lines[seq], []byte("success"), []byte("failure"), 1)
	}
	dir = logtest.Save(t, harmed(good, put(folder.Checkpoint, older[folder.Checkpoint].Data), remove(folder.PolicyHead), put(active, slices.Concat(lines...))))
	mend(t, dir, repair.From("older", older, "."))
	lines[3] = linesOf(t, good)[3]
	if !bytes.Equal(logtest.Read(t, dir, active), slices.Concat(lines...)) {
		t.Error("the lines past the checkpoint are not as they were")
	}
}

func TestAWriterWaitsForARepairIfThePlainFormHasMore(t *testing.T) {
	dir, only := logtest.Dir(t), segment.Info{}
	older := grow(t, dir, 1)
	compressed, err := segment.ReadCompressed(older, 0)
	logtest.Check(t, err)
	good := grow(t, dir, 0)
	log := logtest.Open(t, dir, small)
	logtest.Append(t, log, logtest.Event(1))
	logtest.Check(t, log.Close())
	longer := logtest.Read(t, dir, only.PlainName())
	dir = logtest.Save(t, harmed(good, put(only.CompressedName(), compressed), put(only.PlainName(), longer)))
	if _, err := auditseal.Open(dir, small); err == nil || !strings.Contains(err.Error(), "has records that") {
		t.Fatalf("opening gives %v", err)
	}
	mend(t, dir)
	logtest.Check(t, logtest.Open(t, dir, small).Close())
	if kept := slices.Concat(linesOf(t, os.DirFS(dir))...); !bytes.HasPrefix(kept, longer) {
		t.Error("the last record of the plain form is gone")
	}
}

func TestThePlainFormMendsACorruptFrameThatNothingLaterProves(t *testing.T) {
	good := grow(t, logtest.Dir(t), 8)
	segments, lines := logtest.Segments(t, good), linesOf(t, good)
	first := slices.Concat(lines[:segments[1].First]...)
	dir := logtest.Save(t, harmed(good, flip(segments[0].Name(), func(int) int { return 0 }), put(segments[0].PlainName(), first),
		remove(segments[1].Name(), folder.Index, folder.PolicyHead)))
	if losses := mend(t, dir).Losses(); len(losses) != 1 || losses[0].FirstSeq != segments[1].First {
		t.Errorf("the losses are %+v", losses)
	}
}
