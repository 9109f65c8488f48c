package alert

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func (r *rig) verdict(want verify.Verdict) {
	r.t.Helper()
	report, err := r.Verify(r.t.Context())
	logtest.Check(r.t, err)
	if report.Verdict != want {
		r.t.Fatalf("got %+v, want %s", report, want)
	}
}

// overwrite changes a file in place, and returns what undoes that.
func overwrite(t *testing.T, path string, change func([]byte) []byte) (undo func()) {
	before, err := os.ReadFile(path)
	logtest.Check(t, err)
	write := func(text []byte) {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		logtest.Check(t, err)
		defer file.Close()
		_, err = file.Write(text)
		logtest.Check(t, err)
	}
	write(change(bytes.Clone(before)))
	return func() { write(before) }
}

func TestDamageToTheLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	r.send(5, voided("ana"))
	r.restart(func() {})
	r.verdict(verify.Intact)
	for episode := 1; episode <= 2; episode++ {
		undo := overwrite(t, filepath.Join(r.dir, "records/00000000000000000000.jsonl"), func(text []byte) []byte {
			return bytes.Replace(text, []byte(`"ana"`), []byte(`"eve"`), 1)
		})
		r.verdict(verify.Tampered)
		r.verdict(verify.Tampered)
		undo()
		if got := r.expect(episode, "with a record altered")[0]; got.Rule != LogDamaged {
			t.Errorf("got %+v", got)
		}
		r.verdict(verify.Intact)
	}
	logtest.Check(t, os.Remove(filepath.Join(r.dir, "log.pub")))
	if _, err := r.Verify(t.Context()); err == nil || r.Verification().Err == nil || r.Verification().Report == nil {
		t.Errorf("got %+v", r.Verification())
	}
	r.expect(3, "without log.pub")
}

func TestDamageToTheIndex(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	r.send(5000, voided("ana"))
	r.restart(func() {})
	overwrite(t, filepath.Join(r.dir, "index/tree"), func(text []byte) []byte {
		for i := range text {
			text[i] ^= 1
		}
		return text
	})
	r.verdict(verify.Tampered)
	if got := r.expect(1, "with the index altered")[0]; got.Rule != IndexDamaged {
		t.Errorf("got %+v", got)
	}
}

func TestReadsPastDamage(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	r.Close()
	r.send(1, voided("eve"), voided("ana"), voided("ana"), voided("ana"))
	undo := overwrite(t, filepath.Join(r.dir, "records/00000000000000000000.jsonl"), func(text []byte) []byte {
		return bytes.Replace(text, []byte(`"seq":1,`), []byte(`"qes":1,`), 1)
	})
	r.watch()
	logtest.Eventually(t, "both are raised", func() bool { return r.Stats().Raised[LogDamaged] == 1 && r.Stats().Raised["voids"] == 1 })
	undo()
}

func TestVerifiesByItself(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	r.Replace(Settings{VerifyInterval: time.Millisecond})
	for range 2 {
		r.clock.Advance(time.Second)
		logtest.Eventually(t, "a verification ends", func() bool { return r.Verification().At.Equal(r.clock.Now()) })
	}
	r.Close()
	if _, err := r.Verify(t.Context()); err == nil || r.Verification().Running {
		t.Errorf("after Close: %+v", r.Verification())
	}
}

func TestNoFalseAlarmOnALiveLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{SegmentSize: 64 << 10})
	var done atomic.Bool
	var reports atomic.Int64
	var verifiers sync.WaitGroup
	defer verifiers.Wait()
	defer done.Store(true)
	for range 2 {
		verifiers.Go(func() {
			for !done.Load() {
				// An error is no alarm: pruning may overtake every pass.
				if report, err := r.Verify(t.Context()); err == nil && report.Verdict != verify.Intact {
					t.Errorf("got %+v", report)
				} else if err == nil {
					reports.Add(1)
				}
			}
		})
	}
	planner, pruned := retention.Planner{Rules: retention.Rules{MaxFiles: 4, AllowShort: true}}, 0
	for round := 1; round <= 150; round++ {
		r.send(1, logtest.Events(40)...)
		if round%10 == 0 {
			_, err := r.public.RotateKey(t.Context())
			logtest.Check(t, err)
			plan, err := r.log.Prune(t.Context(), engine.Actor{}, &planner)
			logtest.Check(t, err)
			pruned += len(plan.Segments)
		}
	}
	r.verdict(verify.Intact)
	if stats := r.Stats(); stats.Raised[LogDamaged]+stats.Raised[IndexDamaged] > 0 || pruned == 0 || reports.Load() == 0 {
		t.Errorf("alerts %v, with %d segments pruned and %d reports", stats.Raised, pruned, reports.Load())
	}
}
