package auth

import (
	"context"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
)

const (
	// In each window, maxAddresses addresses get records of their own, and the rest
	// share one. That bounds what strangers can make the log write.
	maxAddresses  = 10
	failureWindow = time.Minute
	maxTextBytes  = 200
)

// Failures records failed authentication. An address's first failure in a
// window is recorded at once, and then its tenth, hundredth and so on, each
// with the count since the record before. The end of the window records the rest.
type Failures struct {
	log *control.Log

	mu     sync.Mutex
	counts map[string]*failureCount
	timer  *time.Timer
	closed bool
}

// A failureCount is one address's failures in the current window. Its Count is those not yet recorded.
type failureCount struct {
	system.AuthFailed
	total int64
	next  int64 // the total at which the next record is due
}

// NewFailures returns a recorder, which must be closed before the log.
func NewFailures(log *control.Log) *Failures {
	return &Failures{log: log, counts: map[string]*failureCount{}}
}

// Add counts one failure, and waits for its record if one is due.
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
	t.Count++
	t.total++
	t.Cause, t.Name = cause.Cause[:min(len(cause.Cause), maxTextBytes)], cause.Name[:min(len(cause.Name), maxTextBytes)]
	var due system.AuthFailed
	if t.total == t.next {
		due = t.AuthFailed
		t.Count = 0
		t.next *= 10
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

// endWindow records the failures that are only counted so far, and starts every count afresh.
func (f *Failures) endWindow() {
	f.mu.Lock()
	counts := f.counts
	f.counts, f.timer = map[string]*failureCount{}, nil
	f.mu.Unlock()
	for address, t := range counts {
		f.record(address, t.AuthFailed)
	}
}

// Close records the failures that are only counted so far.
func (f *Failures) Close() {
	f.mu.Lock()
	f.closed = true
	if f.timer != nil {
		f.timer.Stop()
	}
	f.mu.Unlock()
	f.endWindow()
}
