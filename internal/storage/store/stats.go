package store

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/record"
)

// Outcomes gives the order of [Stats.Events].
var Outcomes = [...]record.Outcome{record.Unknown, record.Success, record.Failure, record.Denied}

func outcomeIndex(outcome record.Outcome) uint8 {
	return uint8(max(slices.Index(Outcomes[:], outcome), 0))
}

// Stats describe a store. The counts start at zero when it is opened.
type Stats struct {
	Size       int64
	KeyVersion int
	Stored     int64
	Repeated   int64
	Commits    int64
	Failed     int64
	Dropped    int64
	Queued     int

	// Events counts the stored records by [Outcomes], without the log's own.
	Events  [len(Outcomes)]int64
	Latency Latency
	// CheckpointAge is how long ago the checkpoint was last known to cover every record.
	CheckpointAge time.Duration
}

// counters are the live values behind [Stats].
type counters struct {
	keyVersion, stored, duplicates, commits, failed, dropped atomic.Int64
	// unflushed counts the drops that no Flush or Close has reported.
	unflushed atomic.Int64

	events  [len(Outcomes)]atomic.Int64
	latency histogram
	covered atomic.Int64 // when the checkpoint last covered every record, on [Store.uptime]
}

// Stats returns the current counts.
func (s *Store) Stats() Stats {
	covered := time.Duration(s.counters.covered.Load())
	stats := Stats{
		Size:       s.progress.current().End,
		KeyVersion: int(s.counters.keyVersion.Load()),
		Stored:     s.counters.stored.Load(),
		Repeated:   s.counters.duplicates.Load(),
		Commits:    s.counters.commits.Load(),
		Failed:     s.counters.failed.Load(),
		Dropped:    s.counters.dropped.Load(),
		Queued:     s.queue.length(),

		Latency:       s.counters.latency.read(),
		CheckpointAge: s.uptime() - covered,
	}
	for i := range stats.Events {
		stats.Events[i] = s.counters.events[i].Load()
	}
	return stats
}
