package control_test

import (
	"bytes"
	"encoding/base64"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// These are small cases of what the simulation covers at random.

func TestAPolicyWithNothingInForceCanBeRestated(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{})
	store, err := control.Of(log).Store()
	logtest.Check(t, err)
	logtest.Check(t, store.Restate(t.Context(), func(*system.Policy) {}))
	logtest.Check(t, log.Close())
	state, err := policy.Read(t.Context(), os.DirFS(dir))
	logtest.Check(t, err)
	logtest.Check(t, state.Doubt)
}

func TestAnErasureOutlivesTheLossOfTheNewestRecords(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	older, active := logtest.Load(t, r.dir), logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	logtest.Check(t, r.erase("ana", "acme"))
	for _, names := range [][]string{{active, "private/people"}, {string(folder.Erasures)}} {
		for _, name := range names {
			r.remove(name)
			if older[name] != nil {
				logtest.Write(t, r.dir, name, older[name].Data)
			}
		}
		if found := r.found("principal=ana", true); len(found) > 0 {
			t.Errorf("with older copies of %v, a search reveals %s", names, found[0])
		}
	}
}

func TestARecordedLossExcusesNoOtherDamage(t *testing.T) {
	whole := newRig(t)
	whole.append("ben", "other", 10)
	whole.append("ana", "acme", 20)
	whole.append("ben", "other", 20)
	whole.hold("case", "principal=ana")
	all := logtest.Segments(t, os.DirFS(whole.dir))
	for name, lost := range map[string]func(damaged folder.Range) system.Lost{
		"before it": func(d folder.Range) system.Lost { return system.Lost{LastSeq: d.First - 1} },
		"within it": func(d folder.Range) system.Lost { return system.Lost{LastSeq: d.First} },
	} {
		t.Run(name, func(t *testing.T) {
			r := whole.copy(t)
			damaged := folder.Range{First: all[1].First, End: all[len(all)-3].First} // all of ana's records
			for _, s := range all[:len(all)-3] {
				r.flip(s.Name(), 100)
			}
			r.with(func(log *control.Log) {
				logtest.Check(t, log.AcceptLoss(t.Context(), engine.Actor{}, []system.Lost{lost(damaged)}))
			})
			if err := r.erase("ana", "acme"); err == nil {
				t.Error("ana was erased, although her held records may yet be repaired")
			}
			if plan := r.prune(); !plan.Incomplete || r.start() > damaged.First {
				t.Errorf("the log starts at seq %d, and the damage at %d: %+v", r.start(), damaged.First, plan)
			}
		})
	}
}

func TestASegmentThatWasCopiedBackInIsPrunedDespiteTheGapAfterIt(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 40)
	first := logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	old := logtest.Read(t, r.dir, first)
	r.prune()
	logtest.Write(t, r.dir, first, old)
	r.with(func(log *control.Log) {
		rules := retention.Rules{MaxFiles: len(logtest.Segments(t, os.DirFS(r.dir))) - 1, AllowShort: true}
		plan, err := log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: rules})
		if err != nil || len(plan.Segments) != 1 || r.start() == 0 {
			t.Errorf("the log starts at seq %d after %+v, %v", r.start(), plan, err)
		}
	})
}

func TestAMisspeltPathInTheJournalStopsNothing(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	r.flip(string(folder.State), bytes.Index(logtest.Read(t, r.dir, string(folder.State)), []byte("detail.email")))
	if hidden, err := export.Hidden(os.DirFS(r.dir)); err != nil || !hidden.Covers([]string{"detail", "email"}) {
		t.Errorf("the hidden paths are %v, %v", hidden, err)
	}
	r.append("ana", "acme", 1)
}

func TestNoReceiptFollowsASegmentThatWasCutShortAndThenDeleted(t *testing.T) {
	r := newRig(t)
	log := logtest.Open(t, r.dir, protected)
	logtest.Append(t, log, logtest.Event(0))
	active := logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	logtest.Check(t, os.Truncate(filepath.Join(r.dir, active), 100))
	r.remove(active)
	for range 3 { // the first notices, and the second restores the file
		if receipt, err := log.Append(t.Context(), logtest.Event(1)); err == nil {
			t.Fatalf("seq %d has a receipt, and lies behind a hole", receipt.Seq)
		}
	}
}

func TestRepairFreesAWriterWhoseSegmentWasReplacedByATrueCopy(t *testing.T) {
	r := newRig(t)
	log := logtest.Open(t, r.dir, protected)
	logtest.Append(t, log, logtest.Event(0))
	active := logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	copied := logtest.Read(t, r.dir, active)
	r.remove(active)
	logtest.Write(t, r.dir, active, copied)
	if report, err := control.Of(log).Repair(t.Context(), engine.Actor{}, false); err != nil || !report.Sound() {
		t.Fatalf("%+v, %v", report, err)
	}
	logtest.Append(t, log, logtest.Event(1))
}

func TestADigestKeyWithTwoFlippedBitsDoesNotPassForAnother(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 20)
	r.append("ben", "other", 20)
	r.hold("case", "detail.card=4111-ana")
	const name = "private/digest.keys"
	master, err := base64.StdEncoding.AppendDecode(nil, logtest.Read(t, r.dir, name))
	logtest.Check(t, err)
	master[1] ^= 1 // in the tag
	master[20] ^= 1
	logtest.Write(t, r.dir, name, append(base64.StdEncoding.AppendEncode(nil, master), '\n'))
	r.survives("ana", 20)
}
