package sender

import (
	"fmt"
	"sync"
	"time"
)

// A finding is a kind of trouble.
type finding int

const (
	badSignature finding = iota
	unknownKey
	brokenChain
	gap
	fork
	unproven
	foreign
	stateLost
)

// quietTime keeps a forger from filling the log with alerts.
const quietTime = time.Minute

type topic struct {
	subject string
	kind    finding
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
	episodes map[topic]*episode // nil once closed
	due      []alarm
}

func newAlarms(raise func(subject, message string)) *alarms {
	return &alarms{raise: raise, episodes: map[topic]*episode{}}
}

func (a *alarms) add(subject string, kind finding, message string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t := topic{subject, kind}
	if e := a.episodes[t]; e != nil {
		e.count, e.last = e.count+1, message
	} else if a.episodes != nil {
		a.episodes[t] = &episode{timer: time.AfterFunc(quietTime, func() { a.review(t) })}
		a.due = append(a.due, alarm{subject, message})
	}
}

func (a *alarms) review(t topic) {
	defer a.deliver()
	a.mu.Lock()
	defer a.mu.Unlock()
	if e := a.episodes[t]; e != nil && a.sumUp(t, e) {
		e.timer.Reset(quietTime)
	} else {
		delete(a.episodes, t)
	}
}

// sumUp reports whether there was anything to say.
func (a *alarms) sumUp(t topic, e *episode) bool {
	if e.count == 0 {
		return false
	}
	a.due = append(a.due, alarm{t.subject, fmt.Sprintf("%d more of this kind, the last: %s", e.count, e.last)})
	e.count = 0
	return true
}

func (a *alarms) deliver() {
	a.mu.Lock()
	due := a.due
	a.due = nil
	a.mu.Unlock()
	for _, alarm := range due {
		a.raise(alarm.subject, alarm.message)
	}
}

func (a *alarms) close() {
	defer a.deliver()
	a.mu.Lock()
	defer a.mu.Unlock()
	for t, e := range a.episodes {
		e.timer.Stop()
		a.sumUp(t, e)
	}
	a.episodes = nil
}
