package sender

import (
	"fmt"
	"sync"
	"time"
)

// A findingKind groups findings, so that a flood of one kind does not hide another.
type findingKind int

const (
	badSignature findingKind = iota
	unknownKey
	brokenChain
	gap
	fork
	unproven
	foreign
	stateLost
)

// alarmInterval is the minimum time between alerts of one kind about one sender. It
// keeps a forger from filling the log with alerts.
const alarmInterval = time.Minute

type alarmKey struct {
	subject string
	kind    findingKind
}

type alarm struct{ subject, message string }

// An episode counts the findings that follow one which was raised.
type episode struct {
	count int
	last  string
	timer *time.Timer
}

// alarms collects findings under the checker's locks, and raises them outside.
type alarms struct {
	raise func(subject, message string)

	mu       sync.Mutex
	episodes map[alarmKey]*episode // nil once closed
	pending  []alarm
}

func newAlarms(raise func(subject, message string)) *alarms {
	return &alarms{raise: raise, episodes: map[alarmKey]*episode{}}
}

// add queues the first finding of an episode for flush, and only counts the later
// ones.
func (a *alarms) add(subject string, kind findingKind, message string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t := alarmKey{subject, kind}
	if e := a.episodes[t]; e != nil {
		e.count, e.last = e.count+1, message
	} else if a.episodes != nil {
		a.episodes[t] = &episode{timer: time.AfterFunc(alarmInterval, func() { a.endInterval(t) })}
		a.pending = append(a.pending, alarm{subject, message})
	}
}

// endInterval raises a summary of an episode's last interval, or ends the episode if
// that was quiet.
func (a *alarms) endInterval(t alarmKey) {
	defer a.flush()
	a.mu.Lock()
	defer a.mu.Unlock()
	if e := a.episodes[t]; e != nil && a.queueSummary(t, e) {
		e.timer.Reset(alarmInterval)
	} else {
		delete(a.episodes, t)
	}
}

// queueSummary reports whether there were findings to sum up. The caller holds mu.
func (a *alarms) queueSummary(t alarmKey, e *episode) bool {
	if e.count == 0 {
		return false
	}
	a.pending = append(a.pending, alarm{t.subject, fmt.Sprintf("%d more of this kind, the last: %s", e.count, e.last)})
	e.count = 0
	return true
}

// flush raises the queued alerts. The caller must hold no lock.
func (a *alarms) flush() {
	a.mu.Lock()
	due := a.pending
	a.pending = nil
	a.mu.Unlock()
	for _, alarm := range due {
		a.raise(alarm.subject, alarm.message)
	}
}

func (a *alarms) close() {
	defer a.flush()
	a.mu.Lock()
	defer a.mu.Unlock()
	for t, e := range a.episodes {
		e.timer.Stop()
		a.queueSummary(t, e)
	}
	a.episodes = nil
}
