package search

import (
	"math"
	"time"
)

const week = 7 * day

// A bucket is the period that a time falls in. All times are Unix microseconds.
type bucket struct {
	start int64
	// The times from low up to high are in it too. Where the clocks change, so are others.
	low, high int64
}

// bucketOf returns the bucket of the given width around a time. With a zone, buckets follow
// its clocks, so that a day may have 23 or 25 hours, and whole weeks start on Monday.
func bucketOf(micros int64, width time.Duration, zone *time.Location) bucket {
	if zone == nil {
		start := floorTo(micros, width)
		return bucket{start, start, start + width.Microseconds()}
	}
	origin := int64(0)
	if width%week == 0 {
		origin = (4 * day).Microseconds() // 1970 began on a Thursday
	}
	offset, changed, changes := clocksAt(micros, zone)
	onClock := floorTo(micros+offset-origin, width) + origin // what the clocks show at its start
	start := onClock - offset
	b := bucket{start, max(start, changed), min(start+width.Microseconds(), changes)}
	// An hour that is repeated makes two buckets, and a day whose first hour is repeated one.
	for b.start < changed || b.start == changed && width >= day {
		offset, earlier, _ := clocksAt(changed-1, zone)
		b.start = min(onClock-offset, changed) // the clocks may have skipped its start
		if b.start == changed {
			break
		}
		changed = earlier
	}
	return b
}

// clocksAt returns a zone's offset at a time, and when that offset began and ends.
func clocksAt(micros int64, zone *time.Location) (offset, from, until int64) {
	local := time.UnixMicro(micros).In(zone)
	_, seconds := local.Zone()
	from, until = math.MinInt64, math.MaxInt64
	start, end := local.ZoneBounds()
	if !start.IsZero() {
		from = start.UnixMicro()
	}
	if !end.IsZero() {
		until = end.UnixMicro()
	}
	return (time.Duration(seconds) * time.Second).Microseconds(), from, until
}
