package succession_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var settings = auditseal.Options{SegmentSize: 8 << 10, Protect: []string{"principal"}}

// write opens the log in dir, adds 60 events of a person in several commits, does more, and
// returns the closed log's files.
func write(t *testing.T, dir, person string, more ...func(*control.Log)) fstest.MapFS {
	t.Helper()
	log := logtest.Open(t, dir, settings)
	for range 6 {
		events := logtest.Events(10)
		for i := range events {
			events[i].ID, events[i].Principal, events[i].Tenant = "", person, ""
		}
		_, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
	}
	for _, do := range more {
		do(control.Of(log))
	}
	logtest.Check(t, log.Close())
	return logtest.Load(t, dir)
}

func request(t *testing.T, text string) search.Request {
	r, err := search.NewRequest(text, search.Bounds{}, time.Now())
	logtest.Check(t, err)
	return r
}

func hold(t *testing.T, name, terms string) func(*control.Log) {
	return func(log *control.Log) {
		_, err := log.PlaceHold(t.Context(), engine.Actor{}, name, "", request(t, terms))
		logtest.Check(t, err)
	}
}

func erase(t *testing.T, name string) func(*control.Log) {
	return func(log *control.Log) {
		_, err := control.Wrap[auditseal.Log](log).Erase(t.Context(), name, "")
		logtest.Check(t, err)
	}
}

func rotate(t *testing.T) func(*control.Log) {
	return func(log *control.Log) {
		_, err := log.RotateKey(t.Context(), engine.Actor{})
		logtest.Check(t, err)
	}
}

func create(t *testing.T, dir disk.FS, opts succession.Options) (*succession.Result, error) {
	opts.Store = store.Options{Now: time.Now, Logger: logtest.Quiet()}
	return succession.Create(t.Context(), dir, opts)
}

func restore(t *testing.T, opts succession.Options) (string, *succession.Result) {
	t.Helper()
	path := logtest.Dir(t)
	dir, err := disk.OpenLocked(path)
	logtest.Check(t, err)
	defer dir.Close()
	result, err := create(t, dir, opts)
	if err != nil {
		t.Fatalf("%v: %+v", err, result)
	}
	return path, result
}

// count searches a folder's whole history, as another process would.
func count(t *testing.T, dir, text string) (n int) {
	t.Helper()
	logs, err := search.History(t.Context(), os.DirFS(dir))
	logtest.Check(t, err)
	for _, err := range logs.Find(t.Context(), request(t, text)) {
		logtest.Check(t, err)
		n++
	}
	return n
}

func prune(t *testing.T, dir string) retention.Plan {
	t.Helper()
	log := logtest.Open(t, dir, settings)
	plan, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	logtest.Check(t, errors.Join(err, log.Close()))
	return plan
}

func sinkCopy(t *testing.T, files fs.FS, keep func(seq int64) bool) repair.Source {
	var lines []byte
	for _, r := range logtest.Records(t, files) {
		if keep(r.Seq) {
			lines = append(append(lines, r.Line...), '\n')
		}
	}
	return repair.From("sink", fstest.MapFS{"sink": {Data: lines}}, "sink")
}

func with(files fstest.MapFS, name string, data []byte) fstest.MapFS {
	files = maps.Clone(files)
	files[name] = &fstest.MapFile{Data: data, Mode: 0o600}
	return files
}

func without(files fstest.MapFS, prefix string) fstest.MapFS {
	files = maps.Clone(files)
	maps.DeleteFunc(files, func(name string, _ *fstest.MapFile) bool { return strings.HasPrefix(name, prefix) })
	return files
}

func TestAHistoryGoesOnThroughSeveralSuccessors(t *testing.T) {
	dir := logtest.Dir(t)
	write(t, dir, "kim", erase(t, "kim"), rotate(t))
	write(t, dir, "ben")
	first := write(t, dir, "ana", hold(t, "case", "principal=ana"))
	kept := verify.Options{Key: first[folder.PublicKeys].Data, Checkpoints: [][]byte{first[folder.Checkpoint].Data}, Index: true}
	dir, _ = restore(t, succession.Options{From: first})
	dir, result := restore(t, succession.Options{From: write(t, dir, "ben")})
	write(t, dir, "ben")
	if report := logtest.Verify(t, os.DirFS(dir), kept, verify.Intact); len(report.Predecessors) != 2 || result.LostKeys > 0 {
		t.Errorf("%+v, %+v", report, result)
	}
	for text, want := range map[string]int{"principal=ana": 60, "principal=ben": 180, "principal=kim": 0, "action=invoice.*": 300} {
		if got := count(t, dir, text); got != want {
			t.Errorf("%s finds %d, want %d", text, got, want)
		}
	}
	for name, file := range logtest.Load(t, dir) {
		if strings.HasPrefix(name, folder.Predecessors) && (strings.HasSuffix(name, ".key") || bytes.Contains(file.Data, []byte("PRIVATE"))) {
			t.Errorf("a predecessor has %s", name)
		}
	}

	log := logtest.Open(t, dir, settings)
	if _, err := log.Erase(t.Context(), "ana", ""); err == nil || !strings.Contains(err.Error(), "the hold case") {
		t.Errorf("erasing a held person gives %v", err)
	}
	if covers, err := control.Of(log).CountHeld(t.Context(), "case"); err != nil || covers.Records != 60 {
		t.Errorf("the hold covers %+v, %v", covers, err)
	}
	erase(t, "ben")(control.Of(log))
	logtest.Check(t, log.Close())
	for name, file := range logtest.Load(t, dir) {
		if strings.HasSuffix(name, "people") && bytes.Contains(file.Data, []byte(`"ben"`)) {
			t.Errorf("%s has the erased name", name)
		}
	}

	if plan := prune(t, dir); !strings.Contains(plan.Obstacle, "the hold case") || plan.Incomplete {
		t.Errorf("%+v", plan)
	}
	if ana, ben, all := count(t, dir, "principal=ana"), count(t, dir, "principal=ben"), count(t, dir, "action=invoice.*"); ana != 60 || ben > 0 || all > 120 {
		t.Errorf("after pruning there are %d events, %d of ana and %d of ben", all, ana, ben)
	}
	logtest.Verify(t, os.DirFS(dir), kept, verify.Intact)

	// What was pruned stays so in the next successor, and the rest can go there.
	dir, _ = restore(t, succession.Options{From: os.DirFS(dir)})
	logtest.Verify(t, os.DirFS(dir), kept, verify.Intact)
	write(t, dir, "eva", func(log *control.Log) {
		_, err := log.LiftHold(t.Context(), engine.Actor{}, "case", "")
		logtest.Check(t, err)
	})
	if plan := prune(t, dir); plan.Obstacle != "" || count(t, dir, "principal=ana") > 0 {
		t.Errorf("%+v", plan)
	}
	if report := logtest.Verify(t, os.DirFS(dir), verify.Options{Key: kept.Key}, verify.Intact); len(report.Predecessors) != 3 {
		t.Errorf("%+v", report)
	}
	logtest.Verify(t, os.DirFS(dir), verify.Options{Key: kept.Key, Keep: time.Hour}, verify.Tampered)
}

func TestVerifyAndSearchMissNothingOfAPredecessor(t *testing.T) {
	original := logtest.Dir(t)
	first := write(t, original, "ana")
	dir, result := restore(t, succession.Options{From: first})
	whole, in := write(t, dir, "ben"), folder.PredecessorDir(result.Predecessor.Log)+"/"
	segments := logtest.Segments(t, first)
	oldest, newest := in+segments[0].CompressedName(), in+segments[len(segments)-1].CompressedName()
	stranger, _ := restore(t, succession.Options{From: without(first, folder.Private)})
	for name, files := range map[string]fstest.MapFS{
		"its folder is gone":       without(whole, folder.Predecessors),
		"and the journal too":      without(without(whole, folder.Predecessors), string(folder.State)),
		"its oldest is gone":       without(whole, oldest),
		"its newest is gone":       without(whole, newest),
		"a pruning is made up":     with(without(whole, oldest), in+folder.LaterPruning, []byte(fmt.Sprintf(`{"detail":{"first_seq":%d}}`, segments[1].First))),
		"a stranger has continued": logtest.Load(t, stranger),
	} {
		t.Run(name, func(t *testing.T) {
			logtest.Verify(t, files, verify.Options{Key: first[folder.PublicKeys].Data}, verify.Tampered)
			if name == "a stranger has continued" || name == "and the journal too" {
				return
			}
			logs, err := search.History(t.Context(), files)
			for _, failure := range logs.Find(t.Context(), search.Request{}) {
				err = errors.Join(err, failure)
			}
			if !segment.IsDamage(err) {
				t.Errorf("a search ends with %v", err)
			}
		})
	}
}

func TestACopyThatWasTakenInAnyOrderIsRestored(t *testing.T) {
	dir := logtest.Dir(t)
	older := write(t, dir, "ana")
	newer := write(t, dir, "ben", rotate(t), erase(t, "ben"), hold(t, "late", "resource=A-1"))
	mixed := func(base, other fstest.MapFS, prefixes ...string) fstest.MapFS {
		for _, prefix := range prefixes {
			base = without(base, prefix)
			for name, file := range other {
				if strings.HasPrefix(name, prefix) {
					base[name] = file
				}
			}
		}
		return base
	}
	active := logtest.Segments(t, newer)[len(logtest.Segments(t, newer))-1].Name()
	for name, c := range map[string]struct {
		files  fstest.MapFS
		events int
	}{
		"the records first": {mixed(newer, older, segment.Dir), 60},
		"the records last":  {mixed(older, newer, segment.Dir), 120},
		"a torn end":        {with(newer, active, append(bytes.Clone(newer[active].Data), `{"v":1,"lo`...)), 120},
		"no index":          {without(mixed(older, newer, segment.Dir), folder.Index), 120},
		"no checkpoint":     {without(newer, folder.Checkpoint), 120},
	} {
		t.Run(name, func(t *testing.T) {
			dir, result := restore(t, succession.Options{From: c.files})
			logtest.Check(t, logtest.Open(t, dir, settings).Close())
			logtest.Verify(t, os.DirFS(dir), verify.Options{Key: older[folder.PublicKeys].Data, Index: true}, verify.Intact)
			if len(result.Policy.Holds) != 1 || len(result.Policy.Erased) != 1 || count(t, dir, "action=invoice.*") != c.events || count(t, dir, "principal=ben") > 0 {
				t.Errorf("%+v", result)
			}
		})
	}
}

func TestLaterRecordsAreTakenAsFarAsTheyVerify(t *testing.T) {
	dir := logtest.Dir(t)
	backup := write(t, dir, "ana")
	end := int64(len(logtest.Records(t, backup)))
	write(t, dir, "ben", rotate(t), erase(t, "ana"))
	lost := write(t, dir, "kim", hold(t, "late", "resource=A-1"))
	all := func(int64) bool { return true }

	dir, result := restore(t, succession.Options{From: backup, Later: []repair.Source{sinkCopy(t, lost, all)}})
	if result.CopySeq != end-1 || result.Predecessor.End() != int64(len(logtest.Records(t, lost))) || result.LostKeys != 2 || len(result.Policy.Holds) != 1 {
		t.Errorf("%+v", result)
	}
	logtest.Verify(t, os.DirFS(dir), verify.Options{Key: backup[folder.PublicKeys].Data, Checkpoints: [][]byte{lost[folder.Checkpoint].Data}}, verify.Intact)
	if events, ana := count(t, dir, "action=invoice.*"), count(t, dir, "principal=ana"); events != 180 || ana != 0 {
		t.Errorf("%d events, %d of the person who was erased later", events, ana)
	}
	// A person whose key is lost may be the one that a hold names.
	write(t, dir, "eva", hold(t, "ben", "principal=ben"), func(log *control.Log) {
		_, err := log.LiftHold(t.Context(), engine.Actor{}, "late", "")
		logtest.Check(t, err)
	})
	if plan := prune(t, dir); !plan.Incomplete || count(t, dir, "action=invoice.*") < 120 {
		t.Errorf("%+v", plan)
	}

	_, result = restore(t, succession.Options{From: backup, Later: []repair.Source{sinkCopy(t, lost, func(seq int64) bool { return seq != end+25 })}})
	if p := result.Predecessor; p.End() != end+20 || p.ReachedSeq <= p.Seq || result.Later[0].Left == 0 || len(result.Policy.Erased) != 1 || len(result.Policy.Holds) != 1 {
		t.Errorf("with a gap: %+v", result)
	}

	fork := write(t, logtest.Save(t, backup), "mallory")
	if _, err := create(t, faultfs.New(1), succession.Options{From: backup, Later: []repair.Source{sinkCopy(t, lost, all), sinkCopy(t, fork, all)}}); err == nil || !strings.Contains(err.Error(), "forked") {
		t.Errorf("two histories give %v", err)
	}
}

func TestDamageNeedsAnotherCopyOrConsent(t *testing.T) {
	good := write(t, logtest.Dir(t), "ana")
	damaged, empty := without(good, logtest.Segments(t, good)[1].Name()), faultfs.New(1)
	if result, err := create(t, empty, succession.Options{From: damaged}); !errors.Is(err, succession.ErrDamaged) || len(result.Damage) != 1 {
		t.Fatalf("%+v, %v", result, err)
	}
	if left, err := fs.ReadDir(empty, "."); len(left) > 0 || err != nil {
		t.Errorf("a refusal leaves %v, %v", left, err)
	}
	dir, result := restore(t, succession.Options{From: damaged, Later: []repair.Source{sinkCopy(t, good, func(int64) bool { return true })}})
	logtest.Intact(t, dir)
	if len(result.Mended) != 1 {
		t.Errorf("%+v", result)
	}
	dir, _ = restore(t, succession.Options{From: damaged, AcceptDamage: true})
	report := logtest.Verify(t, os.DirFS(dir), verify.Options{}, verify.Tampered)
	if !slices.ContainsFunc(report.Findings, func(f verify.Finding) bool { return f.Code == "lost" }) {
		t.Errorf("%+v", report.Findings)
	}
	restore(t, succession.Options{From: write(t, dir, "ben")}) // a loss on the record needs no second consent
}

func TestWhatIsInDoubtIsHeld(t *testing.T) {
	dir := logtest.Dir(t)
	write(t, dir, "ana", hold(t, "case", "resource=A-1"))
	files := without(write(t, dir, "ben"), string(folder.State))
	for _, info := range logtest.Segments(t, files) {
		for ends, err := range folder.SegmentLines(files, info) {
			logtest.Check(t, err)
			if ends.Action() == "auditseal.hold.placed" {
				files = without(files, info.Name())
			}
		}
	}
	dir, result := restore(t, succession.Options{From: files, AcceptDamage: true})
	write(t, dir, "kim")
	if plan := prune(t, dir); result.Doubt == "" || len(plan.Segments) > 0 || !strings.Contains(plan.Obstacle, succession.DoubtHold) {
		t.Errorf("%+v, %+v", result, plan)
	}
}

func TestAnInterruptedRestoreIsNoLogAndCanBeRepeated(t *testing.T) {
	from := write(t, logtest.Dir(t), "ana", hold(t, "case", "principal=ana"))
	for n := 1; ; n += 3 {
		dir, calls := faultfs.New(uint64(n)), 0
		dir.Inject(func(string, string) bool { calls++; return calls >= n })
		_, err := create(t, dir, succession.Options{From: from})
		if calls < n {
			logtest.Check(t, err)
			return
		}
		after := dir.PowerCut()
		isLog, _ := disk.Exists(after, folder.PublicKeys)
		if marked, _ := disk.Exists(after, folder.Restoring); marked || !isLog {
			if marked {
				if _, err := engine.Open("", engine.Config{Files: after, Store: store.Options{Now: time.Now, Logger: logtest.Quiet()}}); err == nil {
					t.Fatalf("a writer opens the folder after a cut at operation %d", n)
				}
			}
			_, err = create(t, after, succession.Options{From: from})
			logtest.Check(t, err)
		}
		logtest.Verify(t, after.Snapshot(), verify.Options{Key: from[folder.PublicKeys].Data}, verify.Intact)
	}
}

func TestALaterPruningIsTakenToo(t *testing.T) {
	dir := logtest.Dir(t)
	backup := write(t, dir, "ana")
	before := logtest.Records(t, write(t, dir, "ana", rotate(t)))
	write(t, dir, "ana")
	delivered := logtest.Records(t, os.DirFS(dir))
	prune(t, dir)
	var lines []byte
	for _, r := range slices.Concat(delivered, logtest.Records(t, os.DirFS(dir))) {
		lines = append(append(lines, r.Line...), '\n')
	}
	kept := count(t, dir, "action=invoice.*")
	dir, result := restore(t, succession.Options{From: backup, Later: []repair.Source{repair.From("sink", fstest.MapFS{"sink": {Data: lines}}, "sink")}})
	if got := count(t, dir, "action=invoice.*"); got != kept || result.FirstSeq < int64(len(before)) {
		t.Errorf("%d events are left, want %d, from seq %d on", got, kept, result.FirstSeq)
	}
	logtest.Verify(t, os.DirFS(dir), verify.Options{Key: backup[folder.PublicKeys].Data}, verify.Intact)
}
