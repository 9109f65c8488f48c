package alert

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	maxSubjects = 1000
	maxMessage  = 1000
	// An episode that nobody clears ends when it has not been raised for so long.
	conditionTimeout = units.Day
)

// conditions are the open episodes of the rules that count no events, but are raised
// and cleared by calls.
type conditions struct {
	mu      sync.Mutex
	byRule  map[string]*condition
	changed atomic.Bool
}

type condition struct {
	// Subjects has when each was last raised.
	Subjects map[string]instant `json:"subjects"`
	Quota    quota              `json:"quota"`
}

// Raise records an alert for a condition, unless its episode is open already.
// It does not wait for the disk. The message may quote others, and is masked. The
// subject is only screened for secrets, so it must hold no protected value.
func (w *Watcher) Raise(rule, subject, message string) {
	if _, enabled := w.ruleSet.Load().enabled[rule]; !enabled || w.store == nil {
		return
	}
	subject = w.sanitize(subject, maxText)
	c := &w.conditions
	c.mu.Lock()
	defer c.mu.Unlock() // held until the alert is queued, so that no saved state is ahead of it
	if c.byRule[rule] == nil {
		c.byRule[rule] = &condition{Subjects: map[string]instant{}}
	}
	if v := c.byRule[rule].raise(subject, instantOf(w.log.Now())); v != silent {
		w.recordAlert(v.annotate(system.Alert{Rule: rule, Subject: subject, Message: w.sanitize(w.log.Quote(message), maxMessage)}))
		c.changed.Store(true)
	}
}

// sanitize redacts secrets from text, makes it valid UTF-8, and cuts it to limit
// bytes.
func (w *Watcher) sanitize(text string, limit int) string {
	return truncate(jsonx.EscapeInvalid(w.log.Screen(text)), limit)
}

// raise opens a subject's episode, if the quota allows, or prolongs the open one.
func (c *condition) raise(subject string, now instant) (v decision) {
	last, open := c.Subjects[subject]
	if !open || now-last > micros(conditionTimeout) {
		if v = c.Quota.take(now); v != granted {
			return v
		}
	}
	if !open && len(c.Subjects) >= maxSubjects {
		oldest := slices.Min(slices.Collect(maps.Values(c.Subjects)))
		maps.DeleteFunc(c.Subjects, func(_ string, raised instant) bool { return raised == oldest })
	}
	c.Subjects[subject] = now
	return v
}

// Clear ends a condition's episode, if one is open.
func (w *Watcher) Clear(rule, subject string) {
	subject = w.sanitize(subject, maxText)
	w.clearWhere(rule, func(open string) bool { return open == subject })
}

func (w *Watcher) clearWhere(rule string, ended func(subject string) bool) {
	c := &w.conditions
	c.mu.Lock()
	defer c.mu.Unlock()
	if open := c.byRule[rule]; open != nil {
		for subject := range open.Subjects {
			if ended(subject) {
				delete(open.Subjects, subject)
				c.changed.Store(true)
			}
		}
	}
}

// snapshot returns a deep copy, which needs no lock.
func (c *conditions) snapshot() map[string]*condition {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := map[string]*condition{}
	for rule, open := range c.byRule {
		all[rule] = &condition{maps.Clone(open.Subjects), open.Quota}
	}
	return all
}

func (c *conditions) restore(saved map[string]*condition) {
	for rule, open := range saved {
		if open != nil && open.Subjects != nil {
			c.byRule[rule] = open
		}
	}
}

func (c *condition) openSince(since instant) (n int) {
	if c == nil {
		return 0
	}
	for _, raised := range c.Subjects {
		if raised >= since {
			n++
		}
	}
	return n
}
