package auditseal_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/verify"
)

// monthly returns an open log with a segment for each of the last 20 months.
func monthly(t *testing.T, opts auditseal.Options) (string, *auditseal.Log, *logtest.Clock) {
	dir, clock := logtest.Dir(t), new(logtest.Clock)
	opts.Now, opts.RotateKey = clock.Now, auditseal.Never
	log := logtest.Open(t, dir, opts)
	for month := range 20 {
		clock.Advance(30 * units.Day)
		logtest.Append(t, log, auditseal.Event{Action: "month", Outcome: auditseal.Success, ActionVersion: int64(month + 1), Principal: "ana"})
	}
	return dir, log, clock
}

func prune(t *testing.T, log *auditseal.Log, planner retention.Planner) retention.Plan {
	t.Helper()
	plan, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &planner)
	logtest.Check(t, err)
	return plan
}

var aYearAndMore = retention.Planner{Rules: retention.Rules{Keep: 400 * units.Day}}

func TestShortRulesMustBeAskedFor(t *testing.T) {
	for _, rules := range []auditseal.Retention{{Keep: 364 * units.Day}, {MaxFiles: 1000}, {Keep: 400 * units.Day, MaxSize: 1 << 40}} {
		if _, err := auditseal.Open(logtest.Dir(t), auditseal.Options{Retention: rules}); err == nil || !strings.Contains(err.Error(), "allow_short") {
			t.Errorf("%+v: %v", rules, err)
		}
	}
}

func TestAWriterPrunesByItself(t *testing.T) {
	dir, log, clock := monthly(t, auditseal.Options{Retention: auditseal.Retention{Keep: 400 * units.Day}})
	logtest.Eventually(t, "pruning", func() bool {
		_, err := os.Stat(dir + "/state.jsonl")
		return err == nil
	})
	logtest.Check(t, log.Close())
	mustFind(t, dir, "action=month", 14)
	logtest.Verify(t, os.DirFS(dir), verify.Options{Keep: 400 * units.Day, Now: clock.Now}, verify.Intact)
	logtest.Verify(t, os.DirFS(dir), verify.Options{Keep: 500 * units.Day, Now: clock.Now}, verify.Tampered)

	logtest.Check(t, os.RemoveAll(dir+"/index"))
	log = logtest.Open(t, dir, auditseal.Options{Now: clock.Now})
	oldest := logtest.Records(t, os.DirFS(dir))[0]
	proof, err := log.Prove(t.Context(), oldest.Seq)
	logtest.Check(t, errors.Join(err, log.Close()))
	logtest.CheckProof(t, dir, proof, oldest.Line)
	logtest.CheckLog(t, dir)
}

func TestAClockThatLeapsPurgesNothing(t *testing.T) {
	dir, log, clock := monthly(t, auditseal.Options{})
	prune(t, log, aYearAndMore)
	clock.Advance(3650 * units.Day)
	for range 3 {
		logtest.Append(t, log, logtest.Event(1))
		clock.Advance(units.Day)
		if plan := prune(t, log, aYearAndMore); len(plan.Segments) > 0 || !strings.Contains(plan.Obstacle, "--trust-clock") {
			t.Fatalf("%+v", plan)
		}
	}
	mustFind(t, dir, "action=month", 14)
	prune(t, log, retention.Planner{Rules: aYearAndMore.Rules, TrustClock: true})
	mustFind(t, dir, "action=month", 0)
}

func TestSizeRules(t *testing.T) {
	dir, log, _ := monthly(t, auditseal.Options{})
	prune(t, log, retention.Planner{Rules: retention.Rules{MaxFiles: 5, AllowShort: true}})
	mustFind(t, dir, "action=month", 5)
	prune(t, log, retention.Planner{Rules: retention.Rules{MaxSize: 1, AllowShort: true}})
	mustFind(t, dir, "action=month", 1)
	logtest.Intact(t, dir)
}

func TestAHoldStopsPruningAndErasure(t *testing.T) {
	opts := auditseal.Options{Protect: []string{"principal"}}
	dir, log, clock := monthly(t, opts)
	core := control.Of(log)
	hold := func(name, terms string) {
		request, err := search.NewRequest(terms, search.Bounds{}, time.Time{})
		logtest.Check(t, err)
		_, err = core.PlaceHold(t.Context(), engine.Actor{}, name, "", request)
		logtest.Check(t, err)
	}
	hold("third", "principal=ana action_version=3")
	hold("future", "resource=not-yet")
	if plan := prune(t, log, aYearAndMore); !strings.Contains(plan.Obstacle, "hold third") {
		t.Errorf("%+v", plan)
	}
	mustFind(t, dir, "action=month", 18)
	if _, err := log.Erase(t.Context(), "ana", ""); err == nil || !strings.Contains(err.Error(), "hold third") {
		t.Fatalf("erasure under a hold: %v", err)
	}
	_, err := core.LiftHold(t.Context(), engine.Actor{}, "third", "")
	logtest.Check(t, err)
	_, err = log.Erase(t.Context(), "ana", "")
	logtest.Check(t, err)

	// Holds and erasures outlive the pruning of their own records.
	clock.Advance(2 * units.Day)
	logtest.Append(t, log, auditseal.Event{Action: "later", Outcome: auditseal.Success, Principal: "ben"})
	prune(t, log, retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	mustFind(t, dir, "action=auditseal.hold.*", 0)
	logtest.Check(t, log.Close())
	state, err := policy.Read(t.Context(), os.DirFS(dir))
	if err != nil || len(state.Holds) != 1 || state.Holds[0].Name != "future" || len(logtest.Read(t, dir, "erasures.jsonl")) == 0 {
		t.Errorf("%+v, %v", state.Holds, err)
	}
	logtest.InNoFile(t, dir, `"ana"`, "=ana")
	logtest.Intact(t, dir)
}

// disguise changes the closed segment that holds a text, and returns how to put it back.
func disguise(t *testing.T, dir, text, other string) (undo func()) {
	for _, info := range logtest.Segments(t, os.DirFS(dir)) {
		if lines := logtest.Unpacked(t, os.DirFS(dir), info); strings.Contains(string(lines), text) {
			packed := logtest.Read(t, dir, info.CompressedName())
			logtest.Write(t, dir, info.CompressedName(), zstd.EncodeTo(nil, []byte(strings.Replace(string(lines), text, other, 1))))
			return func() { logtest.Write(t, dir, info.CompressedName(), packed) }
		}
	}
	t.Fatalf("no segment holds %s", text)
	return nil
}

func TestAPassingChangeGetsNothingPastAHold(t *testing.T) {
	opts := auditseal.Options{Protect: []string{"principal"}}
	dir, log, clock := monthly(t, opts)
	request, err := search.NewRequest("action_version=2,4", search.Bounds{}, time.Time{})
	logtest.Check(t, err)
	_, err = control.Of(log).PlaceHold(t.Context(), engine.Actor{}, "early", "", request)
	logtest.Check(t, errors.Join(err, log.Close()))
	opts.Now, opts.RotateKey = clock.Now, auditseal.Never
	log = logtest.Open(t, dir, opts)
	core, planner := control.Of(log), aYearAndMore

	undoFirst := disguise(t, dir, `"action_version":2,`, `"action_version":7,`)
	if plan, err := core.Prune(t.Context(), engine.Actor{}, &planner); err != nil || !plan.Incomplete {
		t.Errorf("pruning over a changed record: %+v, %v", plan, err)
	}
	undoSecond := disguise(t, dir, `"action_version":4,`, `"action_version":7,`)
	if _, err := log.Erase(t.Context(), "ana", ""); err == nil || !strings.Contains(err.Error(), "cannot be verified") {
		t.Errorf("erasure over changed records: %v", err)
	}
	undoFirst()
	undoSecond()
	if plan, err := core.Prune(t.Context(), engine.Actor{}, &planner); err != nil || plan.Incomplete || !strings.Contains(plan.Obstacle, "hold early") {
		t.Errorf("pruning once the records are as they were: %+v, %v", plan, err)
	}
	mustFind(t, dir, "action=month", 19)
}

func TestPruningCannotBuryAChange(t *testing.T) {
	forge := func(stored string) string { return strings.Replace(stored, `"ana"`, `"bob"`, 1) }
	for name, edit := range map[string]func(lines []string) []string{
		"altered":  func(lines []string) []string { return []string{forge(strings.Join(lines, ""))} },
		"added":    func(lines []string) []string { return append(lines, forge(lines[len(lines)-1])) },
		"inserted": func(lines []string) []string { return slices.Insert(lines, 1, "{}\n") },
		"unended":  func(lines []string) []string { return append(lines, strings.TrimSpace(forge(lines[0]))) },
	} {
		t.Run(name, func(t *testing.T) {
			dir, log, clock := monthly(t, auditseal.Options{})
			logtest.Check(t, log.Close())
			old := logtest.Segments(t, os.DirFS(dir))[2]
			lines := slices.Collect(strings.Lines(string(logtest.Unpacked(t, os.DirFS(dir), old))))
			logtest.Check(t, os.Remove(dir+"/"+old.Name()))
			logtest.Write(t, dir, old.PlainName(), []byte(strings.Join(edit(lines), "")))
			plan := prune(t, logtest.Open(t, dir, auditseal.Options{Now: clock.Now}), aYearAndMore)
			if first := logtest.Segments(t, os.DirFS(dir))[0].First; !plan.Incomplete || first != old.First {
				t.Errorf("the log starts at seq %d, and the changed segment at %d: %+v", first, old.First, plan)
			}
		})
	}
}

func TestOnlyAPruningThatWasInterruptedIsFinished(t *testing.T) {
	dir, log, clock := monthly(t, auditseal.Options{})
	logtest.Check(t, log.Close())
	before := logtest.Load(t, dir)
	log = logtest.Open(t, dir, auditseal.Options{Now: clock.Now})
	plan := prune(t, log, aYearAndMore)
	logtest.Check(t, log.Close())
	files := logtest.Load(t, dir)
	for _, s := range slices.Backward(plan.Segments) {
		files[s.File] = before[s.File]
		logtest.Verify(t, files, verify.Options{}, verify.Intact)
		dir := logtest.Save(t, files)
		startAfter := func(rules auditseal.Retention) int64 {
			logtest.Check(t, logtest.Open(t, dir, auditseal.Options{Now: clock.Now, Retention: rules}).Close())
			return logtest.Segments(t, os.DirFS(dir))[0].First
		}
		forAges := auditseal.Retention{Keep: 4000 * units.Day}
		if first := startAfter(forAges); first != s.First {
			t.Fatalf("segments that were copied back in went: the log starts at %d, not %d", first, s.First)
		}
		logtest.Write(t, dir, fmt.Sprint("private/pruning-", plan.Record.FirstSeq), nil)
		if first := startAfter(auditseal.Retention{}); first != s.First {
			t.Fatalf("a writer without rules deleted: the log starts at %d, not %d", first, s.First)
		}
		if first := startAfter(forAges); first != plan.Record.FirstSeq {
			t.Fatalf("the pruning was not finished: the log starts at %d, not %d", first, plan.Record.FirstSeq)
		}
	}
}
