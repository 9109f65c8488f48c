package auth

import (
	"context"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
)

const (
	// In each window so many addresses get records of their own, and the rest
	// share one. That bounds what strangers can make the log write.
	maxAddresses  = 10
	failureWindow = time.Minute
	maxTextBytes  = 200
)

// Failures records failed authentication. An address's first failure in a
// window is recorded at once, and then its tenth, hundredth and so on, each
// with the count since the record before. The end of the window records the rest.
type Failures struct {
	log *engine.Engine

	mu     sync.Mutex
	counts map[string]*failureCount
	timer  *time.Timer
	closed bool
}

type failureCount struct {
	system.AuthFailed
	total, next int64
}

// NewFailures returns a recorder, which must be closed before the log.
func NewFailures(log *engine.Engine) *Failures {
	return &Failures{log: log, counts: map[string]*failureCount{}}
}

// Add counts one failure.
func (f *Failures) Add(address string, cause *Error) {
	f.mu.Lock()
	if f.counts[address] == nil && len(f.counts) >= maxAddresses {
		address = ""
	}
	t := f.counts[address]
	if t == nil {
		t = &failureCount{next: 1}
		f.counts[address] = t
	}
	if f.timer == nil && !f.closed {
		f.timer = time.AfterFunc(failureWindow, f.endWindow)
	}
	if t.Count == 0 {
		t.Since = line.FormatTime(time.Now())
	}
	t.Count, t.total = t.Count+1, t.total+1
	t.Cause, t.Name = cause.Cause[:min(len(cause.Cause), maxTextBytes)], cause.Name[:min(len(cause.Name), maxTextBytes)]
	due := t.AuthFailed
	if t.total == t.next {
		t.Count, t.next = 0, 10*t.next
	} else {
		due.Count = 0
	}
	f.mu.Unlock()
	f.record(address, due)
}

func (f *Failures) record(address string, failed system.AuthFailed) {
	if failed.Count > 0 {
		// The request is refused anyway, and the log itself reports a failed write.
		_, _ = f.log.Record(context.Background(), engine.Actor{Principal: line.Anonymous, RemoteAddr: address}, failed)
	}
}

func (f *Failures) endWindow() {
	f.mu.Lock()
	tallies := f.counts
	f.counts, f.timer = map[string]*failureCount{}, nil
	f.mu.Unlock()
	for address, t := range tallies {
		f.record(address, t.AuthFailed)
	}
}

// Close records what is still only counted.
func (f *Failures) Close() {
	f.mu.Lock()
	f.closed = true
	if f.timer != nil {
		f.timer.Stop()
	}
	f.mu.Unlock()
	f.endWindow()
}
