package backoff_test

import (
	"math"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/util/backoff"
)

func TestThePauseDoublesUpToTheLimit(t *testing.T) {
	policy := backoff.Policy{First: time.Second, Max: 5 * time.Second}
	for failures, full := range map[int]time.Duration{1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 4: 5 * time.Second, math.MaxInt: 5 * time.Second} {
		distinct := map[time.Duration]bool{}
		for range 100 {
			pause := policy.Pause(failures)
			if pause < full/2 || pause > full {
				t.Fatalf("after %d failures: %v, want %v to %v", failures, pause, full/2, full)
			}
			distinct[pause] = true
		}
		if len(distinct) == 1 {
			t.Errorf("after %d failures the pause has no jitter", failures)
		}
	}
}
