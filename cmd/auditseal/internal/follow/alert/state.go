package alert

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const stateFile = "alerts.json"

// state is what outlives a restart. Judging goes by the times in the records
// alone, so from an older state the same records lead to the same alerts.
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

// ReadEpisodes returns those that a collector last saved in a log's folder.
func ReadEpisodes(fsys fs.FS) (open []Episode) {
	var saved state
	if text, err := fs.ReadFile(fsys, stateFile); err != nil || json.Unmarshal(text, &saved) != nil {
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
	f := &follower{Watcher: w, cursor: segment.NewCursor(w.log.FS()), next: extent.End, savedNext: -1, recorded: map[alertID]bool{}, warnedAt: map[string]time.Time{}}
	f.evaluator = evaluator{protected: w.log.Source().Protected, digest: w.log.Digest}
	var saved state
	text, err := fs.ReadFile(w.log.FS(), stateFile)
	if err == nil {
		err = json.Unmarshal(text, &saved)
	}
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

// findRecorded looks for the alerts that a crash kept out of the saved state.
func (f *follower) findRecorded() {
	listing, _ := segment.List(f.log.FS()) // the search reports the same error
	request := search.Request{From: max(f.next, listing.First()), Filter: filter.Filter{
		{Path: []string{"action"}, Operator: filter.Equal, Patterns: []filter.Pattern{filter.Exactly(system.Alert{}.Action())}},
	}}
	// Close must not cut this short, since a last round of judging follows it.
	for hit, err := range f.log.Source().Find(context.WithoutCancel(f.ctx), request) {
		if err != nil {
			f.warn("cannot read the newest alerts, so some may be repeated", err)
		} else if alert, err := system.Read[system.Alert](hit.Line); err == nil && alert.LastSeq != nil {
			f.recorded[alertID{alert.Rule, *alert.LastSeq}] = true
		}
	}
}

func (f *follower) save() {
	f.savedAt = time.Now()
	changed := f.conditions.changed.Swap(false) || f.next != f.savedNext
	if extent, _ := f.store.Tip(); f.next == extent.End {
		now := instantOf(f.log.Now())
		for _, r := range f.evaluator.rules {
			changed = f.evaluator.counters[r.id].expire(now-micros(r.Window)-micros(f.evaluator.maxDelay)) || changed
		}
	}
	folder := f.log.Folder()
	if !changed || folder == nil {
		return
	}
	f.savedNext = -1
	text, err := json.Marshal(state{f.log.ID(), f.next, f.evaluator.counters, f.conditions.snapshot()})
	if err == nil { // the state must not be ahead of the alerts that it stands for
		ctx, cancel := context.WithTimeout(context.Background(), saveInterval)
		defer cancel()
		err = f.store.Settle(ctx)
	}
	if err == nil {
		err = disk.WriteFile(folder, stateFile, text)
	}
	if err != nil {
		f.warn("cannot save "+stateFile, err)
		return
	}
	f.savedNext = f.next
}
