package alert

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const stateFile = "alerts.json"

// state is the content of stateFile. Rules use only the times in the records, so after
// a crash the same records lead from an older state to the same alerts.
type state struct {
	Log        string                `json:"log"`
	Next       int64                 `json:"next_seq"`
	Counters   map[key]*counter      `json:"rules"`
	Conditions map[string]*condition `json:"conditions"`
}

// An Episode is a condition that has raised an alert and has not ended.
type Episode struct {
	Rule    string `json:"rule"`
	Subject string `json:"subject,omitempty"`
}

// ReadEpisodes returns the open episodes that a collector last saved in a log's
// folder.
func ReadEpisodes(fsys fs.FS) (open []Episode) {
	var saved state
	if follow.ReadPosition(fsys, stateFile, &saved) != nil {
		return nil // the next collector says so, and starts afresh
	}
	for _, rule := range slices.Sorted(maps.Keys(saved.Conditions)) {
		if c := saved.Conditions[rule]; c != nil {
			for _, subject := range slices.Sorted(maps.Keys(c.Subjects)) {
				open = append(open, Episode{rule, subject})
			}
		}
	}
	return open
}

// newFollower goes on from the saved state, or else from the end of the log.
func newFollower(w *Watcher) *follower {
	extent, _ := w.store.Tip()
	f := &follower{Watcher: w, reader: follow.NewReader(w.store, w.log.FS()), next: extent.End, savedNext: -1, recorded: map[alertID]bool{}, warnedAt: map[string]time.Time{}}
	f.file = follow.PositionFile[state]{FS: w.log.Folder(), Name: stateFile}
	f.evaluator = evaluator{protected: w.log.Source().Protected, digest: w.log.Digest, quotePath: w.log.QuotePath}
	var saved state
	err := follow.ReadPosition(w.log.FS(), stateFile, &saved)
	if err == nil && (saved.Log != w.log.ID() || saved.Next < 0 || saved.Next > extent.End || !saved.valid()) {
		err = errors.New("it does not fit this log")
	}
	if err == nil {
		f.next, f.evaluator.counters = saved.Next, saved.Counters
		w.conditions.restore(saved.Conditions)
	} else if !errors.Is(err, fs.ErrNotExist) {
		f.warn("cannot use "+stateFile+", so alerts start afresh", err)
	}
	f.evaluator.setRules(w.ruleSet.Load())
	f.save()
	return f
}

func (s *state) valid() bool {
	for _, t := range s.Counters {
		if t == nil || t.Groups == nil {
			return false
		}
		for _, g := range t.Groups {
			if g == nil || !g.valid() {
				return false
			}
		}
	}
	return true
}

// findRecorded finds the alerts that are in the log but, after a crash, not in the
// saved state, so that they are not recorded twice.
func (f *follower) findRecorded() {
	listing, _ := segment.List(f.log.FS()) // the search reports the same error
	request := search.Request{From: max(f.next, listing.First()), Filter: filter.Filter{
		{Path: []string{"action"}, Operator: filter.Equal, Patterns: []filter.Pattern{filter.Exactly(system.Alert{}.Action())}},
	}}
	// Close must not cut this short, since a last round of evaluation follows it.
	for hit, err := range f.log.Source().Find(context.WithoutCancel(f.ctx), request) {
		if err != nil {
			f.warn("cannot read the newest alerts, so some may be repeated", err)
			continue
		}
		var ends line.Ends
		if hit.Unverified || !ends.Scan(hit.Line) || !system.Is[system.Alert](&ends) { // a forged alert would suppress a real one
			continue
		}
		if alert, err := system.Read[system.Alert](ends.Line); err == nil && alert.LastSeq != nil {
			f.recorded[alertID{alert.Rule, *alert.LastSeq}] = true
		}
	}
}

// save drops the groups that can no longer fire, and writes the state if it has changed.
func (f *follower) save() {
	f.savedAt = time.Now()
	changed := f.conditions.changed.Swap(false) || f.next != f.savedNext
	if extent, _ := f.store.Tip(); f.next == extent.End {
		now := instantOf(f.log.Now())
		for _, r := range f.evaluator.rules {
			changed = f.evaluator.counters[r.id].expire(now-micros(r.Window)-micros(f.evaluator.maxDelay)) || changed
		}
	}
	if !changed || f.log.Folder() == nil {
		return
	}
	f.savedNext = -1
	// The state must not be ahead of the log, so the alerts that it implies become durable first.
	current := state{f.log.ID(), f.next, f.evaluator.counters, f.conditions.snapshot()}
	ctx, cancel := context.WithTimeout(context.Background(), saveInterval)
	defer cancel()
	err := f.store.Settle(ctx)
	if err == nil {
		err = f.file.Save(current)
	}
	if err != nil {
		f.warn("cannot save "+stateFile, err)
		return
	}
	f.savedNext = f.next
}
