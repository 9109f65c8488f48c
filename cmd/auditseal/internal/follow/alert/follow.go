package alert

import (
	"context"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	// Looking at intervals costs the writer nothing, and reads many commits at once.
	pollInterval = 100 * time.Millisecond
	saveInterval = 10 * time.Second
)

// A alertID tells one alert of a counting rule from all others.
type alertID struct {
	rule    string
	lastSeq int64
}

// A follower reads the log, on one goroutine.
type follower struct {
	*Watcher
	evaluator evaluator
	cursor    *segment.Cursor
	next      int64
	// recorded has the alerts that are in the log, but not in the saved state.
	recorded        map[alertID]bool
	sinkTargets     map[string]sinkTarget
	witnessesReadAt time.Time

	savedNext int64
	savedAt   time.Time
	warnedAt  map[string]time.Time
}

func (f *follower) run() {
	defer f.cursor.Close()
	f.findRecorded()
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for f.ctx.Err() == nil {
		if f.catchUp() {
			f.watchSinks()
			f.watchWitnesses()
			select {
			case <-ticker.C:
			case <-f.ctx.Done():
			}
		}
		if f.conditions.changed.Load() || time.Since(f.savedAt) >= saveInterval {
			f.save()
		}
	}
	f.catchUp()
	f.save()
}

// catchUp judges new records for a short while, and reports whether it is time to pause.
func (f *follower) catchUp() (pause bool) {
	extent, _ := f.store.Tip()
	for began := time.Now(); f.next < extent.End; {
		if time.Since(began) > pollInterval {
			return false
		}
		// Read after the extent, so that a record never meets rules that were replaced before it.
		if p := f.ruleSet.Load(); p != f.evaluator.ruleSet {
			f.evaluator.setRules(p)
		}
		lines, err := f.cursor.Lines(f.next, extent)
		if err != nil && !f.skip(err, extent) {
			return true
		}
		for _, stored := range lines {
			f.evaluate(stored)
		}
		f.next += int64(len(lines))
		f.evaluated.Store(f.next)
	}
	return true
}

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

// skip passes over records that will never be read, and reports whether err was about such.
func (f *follower) skip(err error, extent segment.Extent) bool {
	if pruned, ok := errors.AsType[*segment.PrunedError](err); ok {
		f.logger.Warn("auditseal: records were pruned before alert rules saw them", "first_seq", f.next, "last_seq", pruned.First-1)
		f.next = pruned.First
		return true
	}
	f.warn("alert rules cannot read the log", err)
	damage, ok := errors.AsType[*segment.DamageError](err)
	if !ok {
		return false
	}
	f.Raise(LogDamaged, subjectOf(damage.File), damage.Error()+"; run auditseal verify")
	// The search finds its way past damage.
	request := search.Request{From: f.next + 1, Scan: true}
	f.next = extent.End
	for hit, err := range f.log.Source().FindWithin(context.WithoutCancel(f.ctx), request, extent) {
		if err == nil {
			f.next = hit.Seq
			break
		}
	}
	return true
}

// warn says each thing once a minute at most.
func (f *follower) warn(what string, err error) {
	if time.Since(f.warnedAt[what]) > time.Minute {
		f.warnedAt[what] = time.Now()
		f.logger.Warn("auditseal: "+what, "error", err)
	}
}
