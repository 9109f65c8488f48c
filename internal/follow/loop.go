package follow

import (
	"context"
	"time"

	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// A Loop runs a follower's steps, one after another.
type Loop struct {
	// Step does one piece of work, and says when the next is due.
	Step func(context.Context) (Wait, error)
	// Backoff sets the pause after a step that failed.
	Backoff backoff.Policy
	// Extent returns how far the log is durable, and a channel that is closed
	// when that changes. Only a follower that sets [Wait.Until] needs it.
	Extent func() (segment.Extent, <-chan struct{})
	// Stop, if it is closed, ends the loop once the running step has finished.
	// The end of the context, in contrast, cancels that step.
	Stop <-chan struct{}
}

// A Wait says when the next step is due. The zero Wait means at once.
//
// After a failure Until is ignored, so that a dead receiver costs the writer
// nothing, and the backoff sets the pause: no longer than Max, unless Min is.
type Wait struct {
	// Min is the shortest pause. It also spaces the looks at a busy log.
	Min time.Duration
	// Until, if set, prolongs the pause until the log has grown enough.
	Until func(segment.Extent) bool
	// Max, unless it is 0, is how long to wait for that.
	Max time.Duration
	// Wake ends the pause early.
	Wake <-chan struct{}
}

// Beyond returns a [Wait.Until] that is met once the log has the record at seq.
func Beyond(seq int64) func(segment.Extent) bool {
	return func(extent segment.Extent) bool { return extent.End > seq }
}

// Run returns once ctx has ended or Stop is closed.
func (l Loop) Run(ctx context.Context) {
	for failures := 0; !l.stopped(ctx); {
		wait, err := l.Step(ctx)
		if err == nil {
			failures = 0
			l.await(ctx, wait)
			continue
		}
		failures++
		policy := l.Backoff
		if wait.Max > 0 {
			policy.Max = min(policy.Max, wait.Max)
		}
		l.await(ctx, Wait{Min: max(policy.Pause(failures), wait.Min), Wake: wait.Wake})
	}
}

func (l Loop) stopped(ctx context.Context) bool {
	select {
	case <-l.Stop:
		return true
	default:
		return ctx.Err() != nil
	}
}

func (l Loop) await(ctx context.Context, wait Wait) {
	var limit <-chan time.Time
	if wait.Max > 0 {
		limit = time.After(max(wait.Max, wait.Min))
	}
	// block reports false if anything but the pause or a change ends it.
	block := func(pause <-chan time.Time, changed <-chan struct{}) bool {
		select {
		case <-pause:
			return true
		case <-changed:
			return true
		case <-limit:
		case <-wait.Wake:
		case <-l.Stop:
		case <-ctx.Done():
		}
		return false
	}
	for {
		if wait.Min > 0 && !block(time.After(wait.Min), nil) || wait.Until == nil {
			return
		}
		extent, changed := l.Extent()
		if wait.Until(extent) || !block(nil, changed) {
			return
		}
		if extent, _ = l.Extent(); wait.Until(extent) {
			return
		}
	}
}
