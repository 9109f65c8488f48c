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
	prompt bool // it reached the last goal within the timeout
}

// aim sets a new goal if the last one is reached.
func (f *follower) aim() {
	extent, _ := f.source.Log.Tip()
	f.hub.mu.Lock()
	defer f.hub.mu.Unlock()
	if p := &f.shown; f.at.seq >= p.goal {
		p.goal, p.since = extent.End, time.Now()
	}
}

// show publishes the outcome of a step.
func (f *follower) show(err error) {
	p, now, said := &f.shown, time.Now(), ""
	if err != nil {
		said = f.source.Screen(err.Error())
		f.failures++
		if f.failures == 1 {
			f.hub.logger.Warn("auditseal: a sink is failing; its records wait in the log", "sink", f.outlet.Name, "error", said)
		}
	} else if f.failures > 0 {
		f.failures = 0
		f.hub.logger.Info("auditseal: a sink works again", "sink", f.outlet.Name)
	}
	f.hub.update(func() {
		if p.Failing = err != nil; p.Failing {
			p.Error, p.ErrorAt, p.prompt = said, now, false
		} else if f.at.seq >= p.goal {
			p.prompt = now.Sub(p.since) <= f.hub.policy.Timeout
		}
		if err == nil && f.at.seq > p.sent {
			p.DeliveredAt = now
		}
		f.showPlace()
	})
}

// showPlace needs the hub's lock.
func (f *follower) showPlace() {
	settled := f.settled()
	f.shown.Next, f.shown.State, f.shown.sent = settled.seq, string(settled.state), f.at.seq
}

func (f *follower) showParked(p *parking) {
	f.hub.update(func() {
		f.shown.parked += p.Count
		f.shown.Error, f.shown.ErrorAt = p.Cause, time.Now()
		f.shown.Parked = f.shown.Parked.with(sink.Range{First: p.FirstSeq, Last: p.LastSeq})
		f.showPlace()
	})
}

// readiness says whether the follower would pass a new record on within the
// timeout. While it starts or recovers, that may be undecided. It needs the hub's lock.
func (f *follower) readiness() (undecided bool, err error) {
	p, timeout := &f.shown, f.hub.policy.Timeout
	busySince := f.outlet.busySince.Load()
	switch {
	case p.Failing:
		return false, fmt.Errorf("the sink %s is failing: %s", f.outlet.Name, p.Error)
	case busySince != nil && time.Since(*busySince) > timeout:
		return false, fmt.Errorf("the sink %s does not answer", f.outlet.Name)
	case p.sent < p.goal && time.Since(p.since) > timeout:
		return false, fmt.Errorf("the sink %s is catching up, at seq %d", f.outlet.Name, p.sent)
	case !p.prompt:
		return true, fmt.Errorf("the sink %s has not caught up yet", f.outlet.Name)
	}
	return false, nil
}
