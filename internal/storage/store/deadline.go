package store

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// A Deadline bounds several waits together. Unlike a context it costs no
// allocation, which matters since every event has one. The zero Deadline never comes.
type Deadline struct {
	at      time.Time
	timeout time.Duration
}

// After returns the deadline that is timeout from now, or none if that is 0.
func After(timeout time.Duration) Deadline {
	if timeout == 0 {
		return Deadline{}
	}
	return Deadline{time.Now().Add(timeout), timeout}
}

var timerPool sync.Pool

// Await returns nil once done is closed, or else why the wait ended.
func (d Deadline) Await(ctx context.Context, done <-chan struct{}) error {
	var late <-chan time.Time
	if d.timeout != 0 {
		timer, reused := timerPool.Get().(*time.Timer)
		if reused {
			timer.Reset(time.Until(d.at))
		} else {
			timer = time.NewTimer(time.Until(d.at))
		}
		defer timerPool.Put(timer)
		defer timer.Stop()
		late = timer.C
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-late:
	}
	select {
	case <-done: // a process that was paused finds both
		return nil
	default:
		return fmt.Errorf("the timeout of %v has passed", d.timeout)
	}
}
