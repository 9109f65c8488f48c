package follow_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

type step struct {
	wait follow.Wait
	err  error
	// The pause that must follow.
	shortest, longest time.Duration
}

func TestPausesBetweenSteps(t *testing.T) {
	const s = time.Second
	failed, never, woken := errors.New("down"), follow.Beyond(1<<40), make(chan struct{})
	close(woken)
	for name, steps := range map[string][]step{
		"at once":             {{}},
		"a fixed pause":       {{follow.Wait{Min: 3 * s}, nil, 3 * s, 3 * s}},
		"until the log grows": {{follow.Wait{Until: follow.Beyond(7), Max: 20 * s}, nil, 8 * s, 8 * s}},
		"an idle log":         {{follow.Wait{Until: never, Max: 20 * s}, nil, 20 * s, 20 * s}},
		"woken":               {{follow.Wait{Min: s, Until: never, Wake: woken}, nil, 0, 0}},
		"backoff grows, and a success resets it": {
			{follow.Wait{}, failed, 2 * s, 4 * s}, {follow.Wait{}, failed, 4 * s, 8 * s}, {follow.Wait{}, failed, 5 * s, 10 * s},
			{}, {follow.Wait{}, failed, 2 * s, 4 * s},
		},
		"a failure does not watch the log": {{follow.Wait{Until: follow.Beyond(0)}, failed, 2 * s, 4 * s}},
		"a step shortens the backoff":      {{follow.Wait{Max: s}, failed, s / 2, s}},
		"a receiver asks for more time":    {{follow.Wait{Min: 60 * s, Max: s}, failed, 60 * s, 60 * s}},
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { checkPauses(t, steps) }) })
	}
}

// checkPauses runs the steps on a log that gains a record every second.
func checkPauses(t *testing.T, steps []step) {
	began, stop := time.Now(), make(chan struct{})
	var times []time.Time
	follow.Loop{
		Backoff: backoff.Policy{First: 4 * time.Second, Max: 10 * time.Second}, Stop: stop,
		Extent: func() (segment.Extent, <-chan struct{}) {
			changed := make(chan struct{})
			time.AfterFunc(time.Second, func() { close(changed) })
			return segment.Extent{End: int64(time.Since(began) / time.Second)}, changed
		},
		Step: func(context.Context) (follow.Wait, error) {
			times = append(times, time.Now())
			if len(times) > len(steps) {
				close(stop)
				return follow.Wait{Min: time.Hour}, nil
			}
			return steps[len(times)-1].wait, steps[len(times)-1].err
		},
	}.Run(t.Context())
	for i, s := range steps {
		if pause := times[i+1].Sub(times[i]); pause < s.shortest || pause > s.longest {
			t.Errorf("step %d was followed by %v, want %v to %v", i, pause, s.shortest, s.longest)
		}
	}
	if late := time.Since(times[len(steps)]); late != 0 {
		t.Errorf("Stop took %v", late)
	}
}
