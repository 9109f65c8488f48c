package store

import (
	"slices"
	"sync/atomic"
	"time"
)

// LatencyBounds are the upper ends of the buckets of [Latency].
var LatencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 10 * time.Second,
}

// Latency says how long commits took to write and sync, failed ones too.
type Latency struct {
	// Buckets counts each commit once. The last is for those past every bound.
	Buckets [len(LatencyBounds) + 1]int64
	Sum     time.Duration
}

type histogram struct {
	buckets [len(LatencyBounds) + 1]atomic.Int64
	sum     atomic.Int64
}

func (h *histogram) add(took time.Duration) {
	at, _ := slices.BinarySearch(LatencyBounds[:], took)
	h.buckets[at].Add(1)
	h.sum.Add(int64(took))
}

func (h *histogram) read() Latency {
	latency := Latency{Sum: time.Duration(h.sum.Load())}
	for i := range h.buckets {
		latency.Buckets[i] = h.buckets[i].Load()
	}
	return latency
}
