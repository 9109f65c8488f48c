//go:build unix

package secrets_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy/secrets"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// cpuTime returns the CPU time that the whole process spends during work.
func cpuTime(b *testing.B, work func()) time.Duration {
	used := func() time.Duration {
		var usage syscall.Rusage
		logtest.Check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	before := used()
	work()
	return used() - before
}

// BenchmarkShare gives the CPU that screening adds to an event with no secret.
// The whole is the cheapest way in, Enqueue, up to a closed log: few signatures
// and syncs, and too few events for a segment to be compressed.
func BenchmarkShare(b *testing.B) {
	events := slices.Collect(workload.Events(1, 50_000))
	s, err := secrets.New(nil)
	logtest.Check(b, err)
	var encoder line.Encoder
	drafts := make([]line.Draft, len(events))
	for i, event := range events {
		drafts[i], err = encoder.Encode(&line.Entry{Event: event}, line.Limits{}.OrDefault(), event.Time)
		logtest.Check(b, err)
	}
	var whole, alone time.Duration
	for b.Loop() {
		log := logtest.Open(b, logtest.Dir(b), auditseal.Options{})
		whole += cpuTime(b, func() {
			for i := range events {
				if err := log.Enqueue(b.Context(), events[i]); err != nil {
					b.Fatal(err)
				}
			}
			logtest.Check(b, log.Close())
		})
		alone += cpuTime(b, func() {
			for i := range drafts {
				s.RedactDraft(&drafts[i])
			}
		})
		if stored := log.Stats().Stored; stored < int64(len(events)) {
			b.Fatalf("only %d events were stored", stored)
		}
	}
	count := float64(b.N * len(events))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(whole)/count, "whole-cpu-ns/event")
	b.ReportMetric(float64(alone)/count, "screen-cpu-ns/event")
	b.ReportMetric(100*float64(alone)/float64(whole-alone), "%added")
}
