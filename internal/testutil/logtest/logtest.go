// Package logtest builds and inspects small logs for tests.
package logtest

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
)

// Quiet is a logger that discards everything.
func Quiet() *slog.Logger { return slog.New(slog.DiscardHandler) }

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Event returns the n-th of a series of distinct events, which have no ID.
func Event(n int) auditseal.Event {
	return auditseal.Event{
		Action: "invoice.void", Outcome: auditseal.Success, Principal: "ana",
		Resource: fmt.Sprintf("A-%d", n), Detail: []slog.Attr{slog.Int("n", n)},
	}
}

// Events returns the first n of that series.
func Events(n int) []auditseal.Event {
	events := make([]auditseal.Event, n)
	for i := range events {
		events[i] = Event(i)
	}
	return events
}

// Dir returns the path of a folder that does not exist yet.
func Dir(t testing.TB) string { return filepath.Join(t.TempDir(), "audit") }

// Open opens a log, which is closed with the test at the latest.
func Open(t testing.TB, dir string, opts auditseal.Options) *auditseal.Log {
	t.Helper()
	if opts.Logger == nil {
		opts.Logger = Quiet()
	}
	log, err := auditseal.Open(dir, opts)
	Check(t, err)
	t.Cleanup(func() { _ = log.Close() }) // a test that cares closes the log itself
	return log
}

// Append stores each event in a commit of its own.
func Append(t testing.TB, log *auditseal.Log, events ...auditseal.Event) []auditseal.Receipt {
	t.Helper()
	receipts := make([]auditseal.Receipt, len(events))
	for i, event := range events {
		var err error
		receipts[i], err = log.Append(t.Context(), event)
		Check(t, err)
	}
	return receipts
}

// Build returns the folder of a new closed log that was given events in one batch.
func Build(t testing.TB, opts auditseal.Options, events []auditseal.Event) string {
	t.Helper()
	dir := Dir(t)
	log := Open(t, dir, opts)
	_, err := log.AppendBatch(t.Context(), events)
	Check(t, err)
	Check(t, log.Close())
	return dir
}

// Eventually waits for a condition that background work brings about.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	pause := 25 * time.Microsecond // most conditions hold almost at once, and some tests wait for hundreds
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(pause) {
		pause = min(2*pause, 2*time.Millisecond)
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A Clock is a wall clock that moves only when it is told to.
// The zero Clock stands at 2026-06-30 08:15 UTC.
type Clock struct{ elapsed atomic.Int64 }

// Now returns the clock's time.
func (c *Clock) Now() time.Time {
	return time.Date(2026, 6, 30, 8, 15, 0, 0, time.UTC).Add(time.Duration(c.elapsed.Load()))
}

// Advance moves the clock, backwards if d is negative.
func (c *Clock) Advance(d time.Duration) { c.elapsed.Add(int64(d)) }
