package alert

import (
	"bytes"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// watchAltered starts the watcher once the first from in the log has been
// changed to a text of the same length, and returns how often each rule fires.
func (r *rig) watchAltered(t *testing.T, from, to string) map[string]int64 {
	undo := overwrite(t, filepath.Join(r.dir, "records/00000000000000000000.jsonl"), func(text []byte) []byte {
		return bytes.Replace(text, []byte(from), []byte(to), 1)
	})
	defer undo()
	r.watch()
	logtest.Eventually(t, "the rules have caught up", func() bool { return r.Stats().Lag == 0 })
	return r.Stats().Raised
}

func TestAChangedRecordIsNotEvaluated(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	r.Close()
	for _, principal := range []string{"ana", "ana", "eve", "bob", "bob", "bob"} {
		r.send(1, voided(principal))
	}
	if raised := r.watchAltered(t, `"eve"`, `"ana"`); raised[LogDamaged] != 1 || raised["voids"] != 1 {
		t.Fatalf("raised %v, want the damage and one alert", raised)
	}
	if got := r.expect(2, "after the change")[1]; got.Group != "bob" {
		t.Errorf("got %+v, want the alert about bob", got)
	}
}

func TestAForgedAlertSuppressesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	r.Close()
	r.send(3, voided("ana"))
	r.send(1, auditseal.Event{Action: "elsewhere.alert", Outcome: auditseal.Success,
		Detail: []slog.Attr{slog.String("rule", "voids"), slog.Int64("last_seq", r.log.Stats().Size-1)}})
	r.send(1, voided("bob"))
	if raised := r.watchAltered(t, "elsewhere.alert", "auditseal.alert"); raised[LogDamaged] != 1 || raised["voids"] != 1 {
		t.Errorf("raised %v, want the damage and one alert", raised)
	}
}
