package witness_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// growAndPrune adds n segments, prunes all that it may, and returns the first seq that is left.
func (r *rig) growAndPrune(n int) (first int64, obstacle string) {
	log := logtest.Open(r, r.dir, auditseal.Options{SegmentSize: 1})
	logtest.Append(r, log, logtest.Events(n)...)
	plan, err := control.Of(log).Prune(r.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	logtest.Check(r, err)
	logtest.Check(r, log.Close())
	return logtest.Segments(r, os.DirFS(r.dir))[0].First, plan.Obstacle
}

func (r *rig) forget(name string) error {
	log := logtest.Open(r, r.dir, auditseal.Options{})
	defer log.Close()
	return control.Of(log).ForgetWitness(r.Context(), engine.Actor{}, name, nil)
}

func TestPruningKeepsWhatLinksAWitnessToTheLog(t *testing.T) {
	r := newRig(t)
	if first, _ := r.growAndPrune(6); first == 0 {
		t.Fatal("nothing was pruned before the witness came")
	}
	for n := 3; n < 9; n++ {
		size := r.cosign().Size
		if first, obstacle := r.growAndPrune(n); first != size || !strings.Contains(obstacle, "the witness example.com/w has not cosigned") {
			t.Fatalf("with %d records cosigned the log starts at seq %d, because %q", size, first, obstacle)
		}
		r.verify(r.dir, r.latest(), verify.Intact, "")
	}
}

func TestNothingIsPrunedWhileAWitnessIsInDoubt(t *testing.T) {
	for want, doubt := range map[string]func(*rig){
		"disputes": func(r *rig) {
			r.answer(respondWith(422, ""))
			_, _ = r.submit(r.dir) // the obstacle tells how it went
		},
		"cosigned nothing": func(r *rig) { logtest.Write(r, r.dir, witnesspos.CheckpointFile(r.witness.Key), []byte("damaged")) },
	} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t)
			r.cosign()
			doubt(r)
			if first, obstacle := r.growAndPrune(4); first != 0 || !strings.Contains(obstacle, want) {
				t.Errorf("the log starts at seq %d, because %q", first, obstacle)
			}
		})
	}
}

func TestAForgottenWitnessHoldsNothingBack(t *testing.T) {
	r := newRig(t)
	r.write(r.dir, logtest.Events(2)...)
	log := logtest.Open(t, r.dir, auditseal.Options{})
	r.start(log)
	if err := control.Of(log).ForgetWitness(t.Context(), engine.Actor{}, "example.com/w", nil); err == nil {
		t.Error("a running witness was forgotten")
	}
	logtest.Check(t, log.Close())
	logtest.Check(t, r.forget("example.com/w"))
	if err := r.forget("example.com/w"); err == nil || len(logtest.WithAction(t, os.DirFS(r.dir), "auditseal.witness.forgotten")) != 1 {
		t.Errorf("forgetting it again gives %v, or there is not one record of it", err)
	}
	if first, _ := r.growAndPrune(6); first <= 3 {
		t.Fatalf("the log starts at seq %d", first)
	}
	r.verify(r.dir, r.latest(), verify.Unchecked, "checkpoint_too_old")
	if status, _ := r.submit(r.dir); !strings.Contains(status.Error, "were pruned") || status.Conflict != "" {
		t.Errorf("on its return the status is %+v", status)
	}

	logtest.Check(t, r.server.Close())
	logtest.Check(t, os.RemoveAll(filepath.Join(r.state, "logs")))
	r.startServer()
	r.cosign()
	r.verify(r.dir, r.latest(), verify.Intact, "")
}

func TestADamagedStatusFileHoldsPruningUntilItIsForgotten(t *testing.T) {
	r := newRig(t)
	r.cosign()
	logtest.Write(t, r.dir, strings.TrimSuffix(witnesspos.CheckpointFile(r.witness.Key), "checkpoint")+"json", []byte("{"))
	all, err := witnesspos.ReadAll(os.DirFS(r.dir), r.id, nil)
	if first, _ := r.growAndPrune(3); err != nil || first != 0 || len(all) != 1 || !strings.Contains(all[0].Error, "damaged") {
		t.Fatalf("the log starts at seq %d, and its witnesses are %+v (%v)", first, all, err)
	}
	logtest.Check(t, r.forget(all[0].Name))
	if first, obstacle := r.growAndPrune(1); first == 0 {
		t.Errorf("nothing is pruned, because %q", obstacle)
	}
}
