package alert

import (
	"context"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

const (
	// Polling costs the writer nothing, and reads many commits at once.
	pollInterval = 100 * time.Millisecond
	saveInterval = 10 * time.Second
)

// An alertID tells one alert of a counting rule from all others.
type alertID struct {
	rule    string
	lastSeq int64
}

// A follower reads verified records from the log and applies the rules to them, on one
// goroutine.
type follower struct {
	*Watcher
	evaluator evaluator
	reader    *follow.Reader
	next      int64 // the first seq that the rules have not seen
	// recorded has the alerts that are in the log, but not in the saved state.
	recorded        map[alertID]bool
	sinkTargets     map[string]sinkTarget
	witnessesReadAt time.Time

	file      follow.PositionFile[state]
	savedNext int64 // next as last saved, or -1
	savedAt   time.Time
	warnedAt  map[string]time.Time
}

// run follows the log until the watcher is closed, and then saves its state.
func (f *follower) run() {
	defer f.reader.Close()
	f.findRecorded()
	follow.Loop{Step: f.step, Backoff: backoff.Policy{First: pollInterval, Max: witnessInterval}}.Run(f.ctx)
	_, _ = f.catchUp() // it logs its errors, and the next start goes on from the saved state
	f.save()
}

func (f *follower) step(context.Context) (wait follow.Wait, err error) {
	more, err := f.catchUp()
	if !more {
		f.watchOldCopy()
		f.watchSinks()
		f.watchWitnesses()
		wait.Min = pollInterval
	}
	if f.conditions.changed.Load() || time.Since(f.savedAt) >= saveInterval {
		f.save()
	}
	return wait, err
}

// catchUp evaluates new records, and reports whether more are waiting. It works
// for one pollInterval at most, so that a backlog delays neither saving nor Close.
func (f *follower) catchUp() (more bool, _ error) {
	extent, _ := f.store.Tip()
	for began := time.Now(); f.next < extent.End; f.evaluated.Store(f.next) {
		if time.Since(began) > pollInterval {
			return true, nil
		}
		rows, err := f.reader.Read(f.next)
		if gap, ok := errors.AsType[*follow.GapError](err); ok {
			f.skip(gap)
			continue
		}
		if err != nil {
			f.warn("alert rules cannot read the log", err)
			return false, err
		}
		// Loaded after the rows, so that a record never meets rules that were replaced before it.
		if rules := f.ruleSet.Load(); rules != f.evaluator.ruleSet {
			f.evaluator.setRules(rules)
		}
		for _, row := range rows {
			f.evaluate(row.Line)
		}
		f.next += int64(len(rows))
	}
	return false, nil
}

// evaluate applies the rules to one record, and records the alerts that are not in the log yet.
func (f *follower) evaluate(stored []byte) {
	alerts, err := f.evaluator.evaluate(stored)
	if err != nil {
		f.warn("a rule cannot be tested", err)
	}
	for _, alert := range alerts {
		if !f.recorded[alertID{alert.Rule, *alert.LastSeq}] {
			f.recordAlert(alert)
			// One at a time, so that callers' commits come between. The store tries again if this fails.
			_ = f.store.Settle(f.ctx)
		}
	}
}

// skip passes over records that were pruned or do not verify. Damage raises an alert.
func (f *follower) skip(gap *follow.GapError) {
	f.next = gap.End
	if damage, ok := errors.AsType[*segment.DamageError](gap); ok {
		f.warn("alert rules cannot read the log", damage)
		f.Raise(LogDamaged, subjectOf(damage.File), damage.Error()+"; run auditseal repair")
		return
	}
	f.logger.Warn("auditseal: records were pruned before alert rules saw them", "first_seq", gap.First, "last_seq", gap.End-1)
}

// warn logs each kind of problem once a minute at most.
func (f *follower) warn(what string, err error) {
	if time.Since(f.warnedAt[what]) > time.Minute {
		f.warnedAt[what] = time.Now()
		f.logger.Warn("auditseal: "+what, "error", err)
	}
}
