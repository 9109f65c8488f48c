package delivery

import "slices"

// An inFlightQueue lists what a streamer may yet lose, oldest first. The streamer
// names a record by seq alone, and a replay or a side log uses the same numbers
// again. Where several spans hold a seq, the oldest is assumed, which at worst
// sends a record twice.
type inFlightQueue []sentSpan

// A sentSpan is what one follower sent with no other in between.
type sentSpan struct {
	sender      *follower
	first, last int64
}

func (q *inFlightQueue) add(sender *follower, first, last int64) {
	if n := len(*q); n > 0 && (*q)[n-1].sender == sender {
		t := &(*q)[n-1]
		t.first, t.last = min(t.first, first), max(t.last, last)
		return
	}
	*q = append(*q, sentSpan{sender, first, last})
}

// trim drops the spans before the one that holds the oldest record in flight, and
// reports whether it found that.
func (q *inFlightQueue) trim(oldest int64) bool {
	at := slices.IndexFunc(*q, func(t sentSpan) bool { return t.first <= oldest && oldest <= t.last })
	*q = slices.Delete(*q, 0, max(at, 0))
	return at >= 0
}

// oldestOf returns the lowest seq that a sender has in a queue that is trimmed to oldest.
func (q *inFlightQueue) oldestOf(sender *follower, oldest int64) (seq int64, ok bool) {
	seq = maxSeq
	for i, t := range *q {
		if i == 0 {
			t.first = oldest
		}
		if t.sender == sender {
			seq, ok = min(seq, t.first), true
		}
	}
	return seq, ok
}
