// Package alert watches a collector's log, and records an auditseal.alert when
// a rule fires. A counting rule fires on the verified records that it matches.
// A condition is raised and cleared by whoever observes it, such as the periodic
// verification. docs/reference/alerts.md describes the rules.
package alert

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// A Watcher applies rules to one log. Its methods may be called from any goroutine.
type Watcher struct {
	log       *control.Log
	store     *store.Store // nil if auditing is off
	logger    *slog.Logger
	ruleSet   atomic.Pointer[ruleSet]
	evaluated atomic.Int64 // the first seq that the rules have not seen

	conditions conditions
	verifier   verifier

	mu     sync.Mutex
	raised map[string]int64

	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start begins to watch a log. The watcher must be closed before the log.
func Start(log *control.Log, settings Settings, logger *slog.Logger) (*Watcher, error) {
	p, err := settings.compile()
	if err != nil {
		return nil, err
	}
	w := &Watcher{log: log, logger: logger, raised: map[string]int64{}}
	w.use(p)
	w.conditions.byRule, w.verifier.replaced = map[string]*condition{}, make(chan struct{}, 1)
	w.ctx, w.stop = context.WithCancel(context.Background())
	w.store, _ = log.Store()
	if w.store == nil { // so there is nothing to watch
		return w, nil
	}
	f := newFollower(w)
	w.evaluated.Store(f.next)
	w.running.Go(f.run)
	if log.Folder() != nil {
		w.running.Go(w.verifyRegularly)
	}
	return w, nil
}

// use puts rules in force, and warns of likely slips in their terms.
func (w *Watcher) use(rules *ruleSet) {
	for _, r := range rules.rules {
		for _, terms := range r.filters {
			if warning := terms.Warning(); warning != nil {
				w.logger.Warn("auditseal: an alert rule's match may not mean what it should", "rule", r.Name, "because", warning)
			}
		}
	}
	w.ruleSet.Store(rules)
}

// Replace puts settings that have passed [Settings.Check] in force. Rules that
// are unchanged keep their episodes.
func (w *Watcher) Replace(settings Settings) {
	p, err := settings.compile()
	if err != nil {
		w.logger.Error("auditseal: the alert rules stay as they were", "error", err)
		return
	}
	w.use(p)
	select {
	case w.verifier.replaced <- struct{}{}:
	default:
	}
}

// Close ends any verification, and saves the episodes for the next start.
func (w *Watcher) Close() {
	w.verifier.mu.Lock() // so that none starts during the wait
	w.stop()
	w.verifier.mu.Unlock()
	w.running.Wait()
}

// recordAlert queues an alert, which the store writes as soon as it can write at all.
func (w *Watcher) recordAlert(alert system.Alert) {
	w.store.Notice(alert)
	w.logger.Warn("auditseal: alert", "rule", alert.Rule, "message", alert.Message)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.raised[alert.Rule]++
}

// Stats describe a watcher.
type Stats struct {
	// Raised counts the alerts of each enabled rule since the start.
	Raised map[string]int64
	// Open counts the subjects for which each enabled condition holds.
	Open map[string]int
	// Lag is the number of records that the rules have not seen yet.
	Lag int64
}

// Stats returns the current figures.
func (w *Watcher) Stats() Stats {
	evaluated := w.evaluated.Load()
	stats := Stats{Raised: map[string]int64{}, Open: map[string]int{}, Lag: w.log.Stats().Size - evaluated}
	conditions, cutoff := w.conditions.snapshot(), instantOf(w.log.Now().Add(-conditionTimeout))
	w.mu.Lock()
	defer w.mu.Unlock()
	for name, rule := range w.ruleSet.Load().enabled {
		stats.Raised[name] = w.raised[name]
		if rule.Match == nil {
			stats.Open[name] = conditions[name].openSince(cutoff)
		}
	}
	return stats
}
