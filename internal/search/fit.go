package search

import (
	"encoding/binary"
	"time"
)

const day = 24 * time.Hour

// bucketWidths are the buckets that a Fit chooses from. Each is a multiple of the one before,
// so counts can move to wider buckets without a second look at the records.
var bucketWidths = []time.Duration{
	time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond,
	time.Second, 5 * time.Second, 15 * time.Second, 30 * time.Second,
	time.Minute, 5 * time.Minute, 15 * time.Minute, 30 * time.Minute,
	time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour,
	day, 7 * day, 28 * day, 364 * day, 3640 * day, 36400 * day,
}

// fit widens the tally's buckets until Fit of them cover the key's time too, and rewrites the
// key to start at its bucket. The first pass sees every key, so later ones keep its width.
func (t *tally) fit(key []byte) {
	start := entry{key: key}.start()
	t.earliest, t.latest = min(t.earliest, start), max(t.latest, start)
	oldWidth := t.width
	for _, width := range bucketWidths {
		if width > t.width && (t.startOf(t.latest)-t.startOf(t.earliest))/t.width.Microseconds() >= int64(t.Fit) {
			t.width = width
		}
	}
	move := func(key []byte) { binary.BigEndian.PutUint64(key, uint64(t.startOf(entry{key: key}.start()))) }
	move(key)
	if t.width == oldWidth {
		return
	}
	var moved []byte
	old := t.takeTable()
	for key, sum := range old.all() {
		moved = append(moved[:0], key...)
		move(moved)
		t.addIfInPartition(moved, sum)
	}
}

func (t *tally) startOf(micros int64) int64 { return bucketOf(micros, t.width, t.Zone).start }

// floorTo rounds down to a multiple of width, also for times before 1970.
func floorTo(micros int64, width time.Duration) int64 {
	past := micros % width.Microseconds()
	if past < 0 {
		past += width.Microseconds()
	}
	return micros - past
}
