// Package blocking lets a caller walk away from a write that cannot be interrupted.
package blocking

import (
	"context"
	"fmt"
)

// A Runner runs one job at a time. The zero Runner is idle.
type Runner struct {
	abandoned chan struct{}
}

// Wait returns nil once no job is running, so that what jobs use is free.
func (r *Runner) Wait(ctx context.Context) error {
	if r.abandoned == nil {
		return nil
	}
	select {
	case <-r.abandoned: // whose caller was already told that it failed
		r.abandoned = nil
		return nil
	case <-ctx.Done():
		return fmt.Errorf("an earlier write is still blocked: %w", ctx.Err())
	}
}

// Run returns the job's error, or leaves the job running when ctx ends.
func (r *Runner) Run(ctx context.Context, job func() error) error {
	if err := r.Wait(ctx); err != nil {
		return err
	}
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = job()
	}()
	select {
	case <-done:
		return err
	case <-ctx.Done():
		r.abandoned = done
		return fmt.Errorf("the write is blocked: %w", ctx.Err())
	}
}
