package auditseal_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func identified(n int) auditseal.Event {
	event := logtest.Event(n)
	event.ID = "e" + strconv.Itoa(n)
	return event
}

func repeatOf(first auditseal.Receipt) auditseal.Receipt {
	first.Repeated = true
	return first
}

func TestWhatCountsAsARepeat(t *testing.T) {
	noon := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		name     string
		change   func(first, second *auditseal.Event)
		repeated bool
	}{
		{"no ts", func(_, _ *auditseal.Event) {}, true},
		{"same ts", func(a, b *auditseal.Event) { a.Time, b.Time = noon, noon.In(time.FixedZone("", 3600)) }, true},
		{"broken text", func(a, b *auditseal.Event) { a.Principal, b.Principal = "\xff", "\xff" }, true},
		{"other ts", func(a, b *auditseal.Event) { a.Time, b.Time = noon, noon.Add(time.Microsecond) }, false},
		{"other tenant", func(_, b *auditseal.Event) { b.Tenant = "acme" }, false},
		{"other detail", func(_, b *auditseal.Event) { b.Detail = nil }, false},
		{"other id", func(_, b *auditseal.Event) { b.ID = "other" }, false},
		{"no id", func(a, b *auditseal.Event) { a.ID, b.ID = "", "" }, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			first, second := identified(1), identified(1)
			c.change(&first, &second)
			check := func(when string, a, b auditseal.Receipt) {
				if c.repeated && b != repeatOf(a) || !c.repeated && (b.Repeated || b.Seq != a.Seq+1) {
					t.Errorf("%s: %+v, then %+v", when, a, b)
				}
			}
			both, err := logtest.Open(t, logtest.Dir(t), auditseal.Options{}).AppendBatch(t.Context(), []auditseal.Event{first, second})
			logtest.Check(t, err)
			check("in one batch", both[0], both[1])

			both = logtest.Append(t, logtest.Open(t, logtest.Dir(t), auditseal.Options{}), first, second)
			check("in turn", both[0], both[1])

			dir := logtest.Dir(t)
			log := logtest.Open(t, dir, auditseal.Options{})
			before := logtest.Append(t, log, first)[0]
			logtest.Check(t, log.Close())
			check("across a restart", before, logtest.Append(t, logtest.Open(t, dir, auditseal.Options{}), second)[0])
		})
	}
}

func TestRepeatWindowReachesIntoCompressedSegments(t *testing.T) {
	const total, window = 900, 400
	events := make([]auditseal.Event, total)
	for n := range events {
		events[n] = identified(n)
	}
	for _, restart := range []bool{false, true} {
		dir, opts := logtest.Dir(t), auditseal.Options{SegmentSize: 80_000, RepeatWindow: window}
		log := logtest.Open(t, dir, opts)
		receipts, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
		if restart {
			logtest.Check(t, log.Close())
			log = logtest.Open(t, dir, opts)
		}
		for step := range window {
			n := total - 1 - step*37%window
			if again := logtest.Append(t, log, events[n])[0]; again != repeatOf(receipts[n]) {
				t.Fatalf("restart %t: event %d gives %+v", restart, n, again)
			}
		}
		if again := logtest.Append(t, log, events[0])[0]; again.Repeated || log.Stats().Repeated != window {
			t.Errorf("restart %t: outside the window: %+v, %+v", restart, again, log.Stats())
		}
	}
}
