//go:build !race

package auditseal_test

import (
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// The race detector empties pools at random, so this runs without it.
func TestAllocations(t *testing.T) {
	const runs, perCommit = 200, 8
	events := slices.Collect(workload.Events(1, 4*(runs+1)))
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{})
	next := func(withID bool) (event auditseal.Event) {
		event, events = events[0], events[1:]
		if !withID {
			event.ID = ""
		}
		return event
	}
	for perEvent, withID := range []bool{true, false} { // an id that the log makes is one allocation
		if n := testing.AllocsPerRun(runs, func() { logtest.Check(t, log.Enqueue(t.Context(), next(withID))) }); int(n) > perEvent {
			t.Errorf("Enqueue allocates %v times, want %d at most", n, perEvent)
		}
		n := testing.AllocsPerRun(runs, func() {
			_, err := log.Append(t.Context(), next(withID))
			logtest.Check(t, err)
		})
		if int(n) > perEvent+perCommit {
			t.Errorf("an Append with a commit to itself allocates %v times, want %d at most", n, perEvent+perCommit)
		}
	}
}
