package control_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// These tests put a log through ordinary mishaps, and then try to destroy what is held.

var protected = auditseal.Options{Protect: []string{"principal", "detail.email"}, Digest: []string{"detail.card"}, SegmentSize: 4000}

// A rig is a log folder. Each step opens and closes it, as a command does.
type rig struct {
	*testing.T
	dir string
}

func newRig(t *testing.T) rig { return rig{t, logtest.Dir(t)} }

func (r rig) copy(t *testing.T) rig { return rig{t, logtest.Save(t, logtest.Load(t, r.dir))} }

func (r rig) with(work func(*control.Log)) {
	r.Helper()
	log := logtest.Open(r, r.dir, protected)
	work(control.Of(log))
	logtest.Check(r, log.Close())
}

func (r rig) append(who, tenant string, count int) {
	r.with(func(log *control.Log) {
		events := logtest.Events(count)
		for i := range events {
			events[i].Principal, events[i].Tenant = who, tenant
			events[i].Detail = []slog.Attr{slog.String("email", who+"@example.com"), slog.String("card", "4111-"+who)}
		}
		_, err := log.AppendEvents(r.Context(), events)
		logtest.Check(r, err)
	})
}

func (r rig) hold(name, terms string) (covers retention.Coverage) {
	r.with(func(log *control.Log) {
		request, err := search.NewRequest(terms, search.Bounds{}, time.Now())
		logtest.Check(r, err)
		result, err := log.ApplyFleetWide(r.Context(), engine.Actor{}, control.PlaceOrder(name, "", request))
		logtest.Check(r, err)
		covers = *result.Covers
	})
	return covers
}

func (r rig) lift(name string) {
	r.with(func(log *control.Log) {
		_, err := log.LiftHold(r.Context(), engine.Actor{}, name, "")
		logtest.Check(r, err)
	})
}

func (r rig) erase(who, tenant string) (err error) {
	r.with(func(log *control.Log) {
		_, err = log.Erase(r.Context(), engine.Actor{}, privacy.Subject{Tenant: tenant, Name: who})
	})
	return err
}

func (r rig) prune() (plan retention.Plan) {
	r.with(func(log *control.Log) {
		var err error
		plan, err = log.Prune(r.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
		logtest.Check(r, err)
	})
	return plan
}

// found returns the events that match, with their values revealed if asked.
func (r rig) found(terms string, reveal bool) (lines []jsonx.Value) {
	request, err := search.NewRequest("action=invoice.void "+terms, search.Bounds{}, time.Now())
	logtest.Check(r, err)
	request.Reveal = reveal
	for hit, err := range search.Folder(os.DirFS(r.dir)).Find(r.Context(), request) {
		if err == nil {
			lines = append(lines, bytes.Clone(hit.Line))
		}
	}
	return lines
}

// survives tries to erase a held person of acme and to prune, and looks for their records.
func (r rig) survives(who string, count int) {
	r.Helper()
	if err := r.erase(who, "acme"); err == nil {
		r.Errorf("%s was erased", who)
	}
	r.prune()
	if got := len(r.found("detail.email="+who+"@example.com", true)); got != count {
		r.Errorf("%d of %s's %d records are left", got, who, count)
	}
}

func (r rig) flip(name string, at int) {
	data := logtest.Read(r, r.dir, name)
	data[(at+len(data))%len(data)] ^= 1
	logtest.Write(r, r.dir, name, data)
}

func (r rig) remove(names ...string) {
	for _, name := range names {
		logtest.Check(r, os.RemoveAll(filepath.Join(r.dir, name)))
	}
}

// damage flips a bit in the middle of the n-th segment, and returns it.
func (r rig) damage(n int) folder.Range {
	all := logtest.Segments(r, os.DirFS(r.dir))
	r.flip(all[n].Name(), len(logtest.Read(r, r.dir, all[n].Name()))/3)
	return folder.Range{First: all[n].First, End: all[n+1].First}
}

func (r rig) start() int64 { return logtest.Segments(r, os.DirFS(r.dir))[0].First }

func TestAHoldOutlivesEveryMishapToTheJournals(t *testing.T) {
	for _, pruned := range []bool{false, true} {
		whole := newRig(t)
		whole.append("ben", "other", 1)
		whole.append("cy", "other", 1)
		older := logtest.Load(t, whole.dir)
		whole.hold("case", "tenant=acme")
		logtest.Check(t, whole.erase("cy", "other"))
		whole.append("ben", "other", 20)
		whole.append("ana", "acme", 10)
		whole.append("ben", "other", 20)
		if pruned && (whole.prune().Incomplete || len(logtest.WithAction(t, os.DirFS(whole.dir), system.HoldPlaced{}.Action())) > 0) {
			t.Fatal("the hold's own record was not pruned")
		}
		const state, erasures = string(folder.State), string(folder.Erasures)
		rollBack := func(names ...string) func(rig) {
			return func(r rig) {
				for _, name := range names {
					logtest.Write(r, r.dir, name, older[name].Data)
				}
			}
		}
		for name, mishap := range map[string]func(rig){
			"the last bit":   func(r rig) { r.flip(state, -1) },
			"an early bit":   func(r rig) { r.flip(state, 40); r.flip(erasures, 40) },
			"an older copy":  rollBack(state),
			"an older head":  rollBack(state, folder.PolicyHead),
			"a damaged head": func(r rig) { r.flip(folder.PolicyHead, 60) },
			"all deleted":    func(r rig) { r.remove(state, erasures, folder.PolicyHead) },
			"a line cut out": func(r rig) {
				lines := slices.Collect(bytes.Lines(logtest.Read(r, r.dir, state)))
				lines = slices.DeleteFunc(lines, func(l []byte) bool { return bytes.Contains(l, []byte(`"case"`)) })
				logtest.Write(r, r.dir, state, bytes.Join(lines, nil))
			},
		} {
			t.Run(fmt.Sprint(name, ", pruned: ", pruned), func(t *testing.T) {
				t.Parallel()
				r := whole.copy(t)
				mishap(r)
				read, err := policy.Read(t.Context(), os.DirFS(r.dir))
				if err != nil || read.Doubt != nil || read.Hold("case") == nil || len(read.Erased) != 1 {
					t.Fatalf("a reader gets %+v, %v", read, err)
				}
				r.survives("ana", 10)
				logtest.Intact(t, r.dir)
				if rebuilt := len(logtest.WithAction(t, os.DirFS(r.dir), system.Restored{}.Action())) > 0; rebuilt == (name == "a damaged head") {
					t.Errorf("a rebuilt journal is on the record: %v", rebuilt)
				}
				r.lift("case") // so it was the hold, and no doubt, that kept them
				logtest.Check(t, r.erase("ana", "acme"))
			})
		}
	}
}

func TestAHoldsTermsCannotBeNarrowed(t *testing.T) {
	r := newRig(t)
	r.append("ben", "acme", 10)
	r.append("ana", "acme", 10)
	r.hold("case", "principal=ana")
	older := logtest.Load(t, r.dir)
	r.lift("case")
	r.hold("case", "principal=ana,ben")
	current, err := fs.Glob(os.DirFS(r.dir), "private/hold-*")
	logtest.Check(t, err)
	for name, file := range older {
		if strings.HasPrefix(name, "private/hold-") {
			logtest.Write(t, r.dir, name, file.Data)
			r.survives("ben", 10)
			logtest.Write(t, r.dir, current[0], file.Data)
		}
	}
	r.survives("ben", 10)
	if plan := r.prune(); !plan.Incomplete || !strings.Contains(plan.Obstacle, "covers everything") {
		t.Errorf("%+v", plan)
	}
}

func TestAnEncryptedValueDoesNotGetAnErasurePastAHold(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 3)
	r.hold("case", "resource=A-0")
	pasted := r.found("resource=A-2", false)[0].Get("detail").Get("email").Text()
	if err := r.erase(pasted, ""); err == nil || !strings.Contains(err.Error(), "hold case") {
		t.Error(err)
	}
	r.lift("case")
	if err := r.erase(pasted, "other"); !errors.Is(err, control.ErrUnknownPerson) {
		t.Errorf("from another tenant: %v", err)
	}
	logtest.Check(t, r.erase(pasted, ""))
	if left := r.found("detail.email=ana@example.com", true); len(left) > 0 {
		t.Errorf("%d records can still be revealed", len(left))
	}
}

func TestAValueThatCannotBeDecryptedIsHeld(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 10)
	r.append("ben", "other", 20)
	r.hold("case", "detail.email=ana@example.com")
	r.flip("private/people", 40)
	if plan := r.prune(); !plan.Incomplete || len(r.found("tenant=acme", false)) != 10 {
		t.Errorf("%+v", plan)
	}
}

func TestPlacingAHoldCountsWhatItCovers(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 3)
	r.append("ben", "acme", 4)
	for i, c := range []struct {
		terms string
		want  retention.Coverage
	}{
		{"principal=ben", retention.Coverage{Records: 4}},
		{"detail.card=4111-ana", retention.Coverage{Records: 3}},
		{"detail.card=4111-*", retention.Coverage{Unsure: 7}},
		{"tenant=amce", retention.Coverage{}},
	} {
		if got := r.hold(fmt.Sprint("case-", i), c.terms); got != c.want {
			t.Errorf("%s: %+v, want %+v", c.terms, got, c.want)
		}
	}
}

func TestDamageStaysLocal(t *testing.T) {
	whole := newRig(t)
	whole.append("ana", "acme", 40)
	whole.append("ben", "other", 5)
	whole.hold("case", "tenant=other")
	for _, index := range []bool{true, false} {
		t.Run(fmt.Sprint("index: ", index), func(t *testing.T) {
			r := whole.copy(t)
			damaged := r.damage(3)
			if !index {
				r.remove(folder.Index)
			}
			r.append("ana", "acme", 1)
			logtest.Check(t, r.erase("ana", "acme")) // the hold is on another tenant, so it covers nothing of hers there
			if plan := r.prune(); !plan.Incomplete || r.start() != damaged.First {
				t.Errorf("the log starts at seq %d, and the damage at %d: %+v", r.start(), damaged.First, plan)
			}
			r.append("cy", "acme", 1)
			r.hold("by-resource", "resource=B-1")
			if err := r.erase("cy", "acme"); err == nil || !strings.Contains(err.Error(), "may cover") {
				t.Errorf("an erasure under a hold that may cover the damaged records: %v", err)
			}
		})
	}
}

func TestPruningGoesOnAfterARecordedLoss(t *testing.T) {
	for _, index := range []bool{true, false} {
		r := newRig(t)
		r.append("ana", "acme", 30)
		damaged := r.damage(1)
		if !index {
			r.remove(folder.Index)
		}
		r.with(func(log *control.Log) {
			logtest.Check(t, log.AcceptLoss(t.Context(), engine.Actor{}, []system.Lost{{FirstSeq: damaged.First, LastSeq: damaged.End - 1}}))
		})
		for range 2 { // the second prunes the record of the loss
			r.append("ana", "acme", 270) // past a stored node of the tree
			if plan := r.prune(); plan.Incomplete || r.start() < damaged.End {
				t.Fatalf("index %v: the log starts at seq %d: %+v", index, r.start(), plan)
			}
			report := logtest.Verify(t, os.DirFS(r.dir), verify.Options{}, verify.Unchecked)
			if len(report.Findings) != 1 || report.Findings[0].Code != "lost" || report.Findings[0].Seqs.First != damaged.First {
				t.Errorf("index %v: %v", index, report.Findings)
			}
		}
	}
}

func TestNothingIsDestroyedWhileThePolicyIsInDoubt(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 10)
	r.hold("case", "tenant=acme")
	r.append("ben", "other", 30)
	placed := logtest.WithAction(t, os.DirFS(r.dir), system.HoldPlaced{}.Action())[0].Seq
	listing, err := segment.List(os.DirFS(r.dir))
	logtest.Check(t, err)
	r.remove(listing.Segments[listing.Find(placed)].Name(), string(folder.State))

	r.hold("later", "tenant=none") // which gives the journal a line again
	for range 2 {
		if plan := r.prune(); !plan.Incomplete || len(plan.Segments) > 0 || !strings.Contains(plan.Obstacle, "not certain") {
			t.Fatalf("%+v", plan)
		}
		if err := r.erase("ben", "other"); err == nil || !strings.Contains(err.Error(), "not certain") {
			t.Fatal(err)
		}
	}
	report := logtest.Verify(t, os.DirFS(r.dir), verify.Options{}, verify.Tampered)
	if !strings.Contains(fmt.Sprint(report.Notes), "not certain") {
		t.Errorf("verify does not say why: %v", report.Notes)
	}

	r.with(func(log *control.Log) { logtest.Check(t, log.AcceptLoss(t.Context(), engine.Actor{}, nil)) })
	r.lift("later")
	logtest.Check(t, r.erase("ben", "other"))
}

func TestAnOlderPrivateFolderBringsBackNoTokenAndNoPerson(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 2)
	r.with(func(log *control.Log) {
		_, _, err := log.CreateToken(t.Context(), engine.Actor{}, "ci", authz.Grant{Allow: []authz.Permission{authz.Read}}, 0)
		logtest.Check(t, err)
	})
	older := logtest.Load(t, r.dir)
	logtest.Check(t, r.erase("ana", "acme"))
	r.with(func(log *control.Log) {
		_, err := log.RevokeToken(t.Context(), engine.Actor{}, "ci")
		logtest.Check(t, err)
	})
	r.append("ben", "other", 30)
	r.prune()
	r.remove(string(folder.Erasures))
	for _, name := range []string{"private/people", "private/tokens.json", string(folder.State), folder.PolicyHead} {
		logtest.Write(t, r.dir, name, older[name].Data)
	}
	r.with(func(log *control.Log) {
		if tokens, err := log.Tokens(); err != nil || !tokens.List()[0].Revoked {
			t.Errorf("the token works again: %v", err)
		}
	})
	logtest.InNoFile(t, r.dir, `"ana"`)
}

func TestAReleasedLogGetsItsCommitments(t *testing.T) {
	released := rig{t, filepath.Join(logtest.Root(t), "testdata/v1-full/audit")}
	inForce := func(r rig) {
		r.Helper()
		state, err := policy.Read(r.Context(), os.DirFS(r.dir))
		if err != nil || state.Doubt != nil || len(state.Holds) != 1 || len(state.Erased) != 1 || len(state.Revoked) != 1 {
			r.Fatalf("%+v, %v", state, err)
		}
		if _, unconfirmed := retention.ReadTerms(os.DirFS(r.dir), state.Holds[0]); unconfirmed != nil {
			r.Fatal(unconfirmed)
		}
	}
	inForce(released)

	opened := released.copy(t)
	opened.with(func(*control.Log) {})
	opened.remove(string(folder.State), string(folder.Erasures), folder.PolicyHead, "private/hold-636173652d3137.terms")
	inForce(opened)

	// Before its first opening, only the journal knows what the pruned records said.
	emptied := released.copy(t)
	emptied.remove(string(folder.State))
	emptied.hold("later", "tenant=none")
	if plan := emptied.prune(); !plan.Incomplete || len(plan.Segments) > 0 {
		t.Errorf("%+v", plan)
	}
	if report := logtest.Verify(t, os.DirFS(emptied.dir), verify.Options{}, verify.Unchecked); report.Findings[0].Code != "policy_unknown" {
		t.Error(report.Findings)
	}
}

func TestRecordsThatEndBeforeThePolicyHead(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	older := logtest.Load(t, r.dir)
	withNewerHead := func() string {
		older[folder.PolicyHead].Data = logtest.Read(t, r.dir, folder.PolicyHead)
		return logtest.Save(t, older)
	}
	r.append("ana", "acme", 1)
	dir := withNewerHead()
	if notes := fmt.Sprint(logtest.Intact(t, dir).Notes); !strings.Contains(notes, "reached seq") {
		t.Error(notes)
	}
	rig{t, dir}.with(func(*control.Log) {})
	if report := logtest.Verify(t, os.DirFS(dir), verify.Options{}, verify.Unchecked); report.Findings[0].Code != "rolled_back" {
		t.Errorf("after a writer went on: %v", report.Findings)
	}

	r.hold("case", "tenant=acme")
	if _, err := auditseal.Open(withNewerHead(), auditseal.Options{Logger: logtest.Quiet()}); !errors.Is(err, auditseal.ErrBroken) {
		t.Errorf("with a hold in the missing end: %v", err)
	}
	older[string(folder.State)].Data = logtest.Read(t, r.dir, string(folder.State))
	if state, err := policy.Read(t.Context(), older); err != nil || state.Doubt == nil {
		t.Errorf("with that hold in the journal, a reader gets %+v, %v", state, err)
	}
}

// prunedWithOneBack returns a pruned log into which its first segment has been copied
// back, and that file's name. A hold on "kept" stops further pruning.
func prunedWithOneBack(t *testing.T) (r rig, name string) {
	r = newRig(t)
	r.append("ana", "acme", 30)
	r.append("ben", "kept", 20)
	r.hold("kept", "tenant=kept")
	name = logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	content := logtest.Read(t, r.dir, name)
	if plan := r.prune(); len(plan.Segments) < 2 {
		t.Fatalf("%+v", plan)
	}
	logtest.Write(t, r.dir, name, content)
	return r, name
}

func TestASegmentThatArrivesDuringAPruningStays(t *testing.T) {
	r, name := prunedWithOneBack(t)
	content := logtest.Read(t, r.dir, name)
	r.remove(name)
	r.lift("kept")
	var arrive atomic.Bool
	opts := protected
	opts.Now = func() time.Time { // the pruning record is stamped after the gate has decided
		if marks, _ := filepath.Glob(filepath.Join(r.dir, "private/pruning-*")); len(marks) > 0 && arrive.CompareAndSwap(true, false) {
			logtest.Write(t, r.dir, name, content)
		}
		return time.Now()
	}
	log := logtest.Open(t, r.dir, opts)
	arrive.Store(true)
	plan, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
	if err != nil || len(plan.Segments) == 0 || r.start() != 0 {
		t.Errorf("the log starts at seq %d after %+v, %v", r.start(), plan, err)
	}
}

func TestAHeldSegmentThatWasMovedOutStopsNothing(t *testing.T) {
	r, name := prunedWithOneBack(t)
	r.hold("old", "tenant=acme resource=A-0")
	r.lift("kept")
	r.with(func(log *control.Log) {
		planner := &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}}
		if plan, err := log.Prune(t.Context(), engine.Actor{}, planner); err != nil || len(plan.Segments) > 0 {
			t.Fatalf("%+v, %v", plan, err)
		}
		r.remove(name)
		if plan, err := log.Prune(t.Context(), engine.Actor{}, planner); err != nil || len(plan.Segments) == 0 {
			t.Errorf("%+v, %v", plan, err)
		}
	})
}

func (r rig) seqOf(terms string) int64 {
	seq, err := strconv.ParseInt(string(r.found(terms, false)[0].Get("seq")), 10, 64)
	logtest.Check(r, err)
	return seq
}

func TestAHoldOnAPseudonymMayCoverDamagedRecords(t *testing.T) {
	r := newRig(t)
	r.append("ben", "other", 20)
	r.append("ana", "acme", 1)
	r.append("ben", "other", 20)
	r.hold("case", "principal="+r.found("tenant=acme", false)[0].Get("principal").Text())
	listing, err := segment.List(os.DirFS(r.dir))
	logtest.Check(t, err)
	r.remove(listing.Segments[listing.Find(r.seqOf("tenant=acme"))].Name())
	if err := r.erase("ana", "acme"); err == nil || !strings.Contains(err.Error(), "may cover") {
		t.Error(err)
	}
}

func TestARunningWriterNoticesThatADoubtHasEnded(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 40)
	backup := r.copy(t)
	r.append("ana", "acme", 260) // so that the tree file covers the damage
	r.damage(1)
	r.remove(folder.PolicyHead)
	r.with(func(log *control.Log) {
		store, err := log.Store()
		logtest.Check(t, err)
		if store.CachedPolicy().Doubt == nil {
			t.Fatal("there is no doubt to end")
		}
		_, err = log.Repair(t.Context(), engine.Actor{}, false, repair.From("backup", os.DirFS(backup.dir), "."))
		logtest.Check(t, err)
		logtest.Check(t, store.CachedPolicy().Doubt)
	})
}

func TestTheReserveHasRoomToRestateEveryErasure(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 20)
	r.with(func(log *control.Log) {
		store, err := log.Store()
		logtest.Check(t, err)
		logtest.Check(t, store.Restate(t.Context(), func(p *system.Policy) {
			for i := range 5000 {
				p.Erased = append(p.Erased, fmt.Sprintf("protected:1:0123456789ab:%020d", i))
			}
		}))
	})
	if reserve, restated := len(logtest.Read(t, r.dir, folder.Reserve)), len(logtest.Read(t, r.dir, string(folder.State))); reserve < 2*restated {
		t.Errorf("%d bytes are reserved, and a restatement takes %d twice", reserve, restated)
	}
}

// A watchedFS calls a function whenever a file is opened.
type watchedFS struct {
	fs.FS
	opened func()
}

func (w watchedFS) Open(name string) (fs.File, error) {
	w.opened()
	return w.FS.Open(name)
}

func TestAHoldThatIsPlacedWhileAMirrorIsCheckedKeepsIt(t *testing.T) {
	other := newRig(t)
	other.append("ana", "acme", 20)
	files := os.DirFS(other.dir)
	mirror, err := folder.ReadSnapshot(files, search.Folder(files).Extent)
	logtest.Check(t, err)
	due := []folder.Range{{End: logtest.Segments(t, files)[1].First}}
	newRig(t).with(func(log *control.Log) {
		logtest.Check(t, log.PermitInMirror(t.Context(), &mirror, due))
		mirror.FS = watchedFS{files, sync.OnceFunc(func() {
			_, err := log.PlaceHold(t.Context(), engine.Actor{}, "case", "", search.Request{})
			logtest.Check(t, err)
		})}
		if log.PermitInMirror(t.Context(), &mirror, due) == nil {
			t.Error("the segment may go")
		}
	})
}

func TestAGapAfterASegmentThatWasCopiedBackIsNoDamage(t *testing.T) {
	r, _ := prunedWithOneBack(t)
	r.remove(folder.PolicyHead, folder.Index)
	var warnings bytes.Buffer
	opts := protected
	opts.Logger = slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn}))
	log, err := auditseal.Open(r.dir, opts)
	logtest.Check(t, err)
	logtest.Check(t, log.Close())
	if warnings.Len() > 0 {
		t.Error(&warnings)
	}
}

func TestAProofOutlastsAPruningBesideIt(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 40)
	r.with(func(log *control.Log) {
		checkpoint, err := log.Checkpoint(t.Context(), log.Source())
		logtest.Check(t, err)
		extent, _, _ := log.Source().Extent()
		hashes, err := folder.OpenTree(log.FS(), extent)
		logtest.Check(t, err)
		defer hashes.Close()
		_, err = log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
		logtest.Check(t, err)
		_, err = hashes.Prove(checkpoint, checkpoint.Size-1)
		logtest.Check(t, err)
	})
}

func TestRevokingAgainRecordsWhatTheFirstAttemptCouldNot(t *testing.T) {
	r := newRig(t)
	r.with(func(log *control.Log) {
		_, token, err := log.CreateToken(t.Context(), engine.Actor{}, "ci", authz.Grant{Allow: []authz.Permission{authz.Read}}, 0)
		logtest.Check(t, err)
		logtest.Check(t, log.AdoptRevocation(token.ID)) // which leaves it revoked, and unrecorded
		for range 2 {
			_, err = log.RevokeToken(t.Context(), engine.Actor{}, "ci")
			logtest.Check(t, err)
		}
	})
	if records := logtest.WithAction(t, os.DirFS(r.dir), system.TokenRevoked{}.Action()); len(records) != 1 {
		t.Errorf("%d records of the revocation", len(records))
	}
}

func TestTheHeadKeepsAPersonErasedWhoseRecordAndSigningKeyAreLost(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	r.with(func(log *control.Log) {
		_, err := log.RotateKey(t.Context(), engine.Actor{})
		logtest.Check(t, err)
	})
	older := logtest.Load(t, r.dir)
	logtest.Check(t, r.erase("ana", "acme"))
	for _, name := range []string{folder.PolicyHead, string(folder.Erasures)} {
		older[name] = &fstest.MapFile{Data: logtest.Read(t, r.dir, name)}
	}
	delete(older, string(folder.Keys))
	if state, err := policy.Read(t.Context(), older); err != nil || len(state.Erased) != 1 {
		t.Errorf("%+v, %v", state, err)
	}
}

func TestNoNewLogIsMadeOverPeoplesKeys(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	r.remove(folder.PublicKeys, folder.Checkpoint, folder.PolicyHead, segment.Dir, string(folder.State))
	if _, err := auditseal.Open(r.dir, auditseal.Options{Logger: logtest.Quiet()}); !errors.Is(err, auditseal.ErrBroken) {
		t.Error(err)
	}
}
