// Package backoff is the one rule for how long to wait before a retry.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Policy doubles the pause after each failure in a row, from First up to Max.
type Policy struct{ First, Max time.Duration }

// Pause returns how long to wait after a number of failures in a row, which is
// at least 1. It takes off up to half at random, so that many callers who
// failed together do not retry together, and so never exceeds Max.
func (p Policy) Pause(failures int) time.Duration {
	pause := p.First
	for ; failures > 1 && pause < p.Max; failures-- {
		pause *= 2
	}
	pause = min(pause, p.Max)
	return pause - rand.N(pause/2+1)
}

// Sleep waits for d, or until ctx ends. It reports whether ctx is still alive.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
