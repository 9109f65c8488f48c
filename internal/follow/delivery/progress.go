package delivery

import (
	"fmt"
	"time"

	"github.com/auditseal/auditseal/sink"
)

// progress is how a follower is doing.
type progress struct {
	Position
	sent   int64 // Position.Next, and what is in flight
	parked int64 // records, since the log was opened

	// Under steady load a follower never reaches the end. So it is timed on
	// its way to goal, which is where the log ended at since.
	goal   int64
	since  time.Time
	onTime bool // it reached the last goal within the timeout
}

// updateGoal sets a new goal if the last one is reached.
func (f *follower) updateGoal() {
	extent, _ := f.source.log().Tip()
	f.hub.mu.Lock()
	defer f.hub.mu.Unlock()
	if p := &f.published; f.at.seq >= p.goal {
		p.goal, p.since = extent.End, time.Now()
	}
}

// publish publishes the outcome of a step.
func (f *follower) publish(err error) {
	p, now := &f.published, time.Now()
	var message string
	if err != nil {
		message = f.source.Screen(err.Error())
		f.failures++
		if f.failures == 1 {
			f.hub.logger.Warn("auditseal: a sink is failing; its records wait in the log", "sink", f.dest.Name, "error", message)
		}
	} else if f.failures > 0 {
		f.failures = 0
		f.hub.logger.Info("auditseal: a sink works again", "sink", f.dest.Name)
	}
	f.hub.update(func() {
		p.Failing = err != nil
		if p.Failing {
			p.Error, p.ErrorAt, p.onTime = message, now, false
		} else if f.at.seq >= p.goal {
			p.onTime = now.Sub(p.since) <= f.hub.policy.Timeout
		}
		if err == nil && f.at.seq > p.sent {
			p.DeliveredAt = now
		}
		f.publishPosition()
	})
}

// publishPosition copies the position to f.published. The caller holds the hub's
// lock.
func (f *follower) publishPosition() {
	acked := f.acked()
	f.published.Next, f.published.State, f.published.sent = acked.seq, string(acked.state), f.at.seq
}

// publishParked shows the parked range together with the position that passes it,
// so that Confirm never sees one without the other (invariant 4).
func (f *follower) publishParked(p *pendingPark) {
	f.hub.update(func() {
		f.published.parked += p.Count
		f.published.Error, f.published.ErrorAt = p.Cause, time.Now()
		f.published.Parked = f.published.Parked.with(sink.Range{First: p.FirstSeq, Last: p.LastSeq})
		f.publishPosition()
	})
}

// readiness says whether the follower would pass a new record on within the
// timeout. While it starts or recovers, that may be undecided. It needs the hub's lock.
func (f *follower) readiness() (undecided bool, err error) {
	p, timeout := &f.published, f.hub.policy.Timeout
	busySince := f.dest.busySince.Load()
	switch {
	case p.Failing:
		return false, fmt.Errorf("the sink %s is failing: %s", f.dest.Name, p.Error)
	case busySince != nil && time.Since(*busySince) > timeout:
		return false, fmt.Errorf("the sink %s does not answer", f.dest.Name)
	case p.sent < p.goal && time.Since(p.since) > timeout:
		return false, fmt.Errorf("the sink %s is catching up, at seq %d", f.dest.Name, p.sent)
	case !p.onTime:
		return true, fmt.Errorf("the sink %s has not caught up yet", f.dest.Name)
	}
	return false, nil
}
