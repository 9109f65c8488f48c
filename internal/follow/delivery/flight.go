package delivery

import "slices"

// A flight is what a streamer may yet lose, oldest first. The streamer names a
// record by seq alone, and a replay or a side log uses the same numbers again.
// So where several turns fit a seq, the oldest is taken to be meant.
type flight []turn

// A turn is what one follower sent with no other in between.
type turn struct {
	sender      *follower
	first, last int64
}

func (fl *flight) add(sender *follower, first, last int64) {
	if n := len(*fl); n > 0 && (*fl)[n-1].sender == sender {
		t := &(*fl)[n-1]
		t.first, t.last = min(t.first, first), max(t.last, last)
		return
	}
	*fl = append(*fl, turn{sender, first, last})
}

// trim drops the turns before the one with the oldest record in flight, and reports whether it found that.
func (fl *flight) trim(oldest int64) bool {
	at := slices.IndexFunc(*fl, func(t turn) bool { return t.first <= oldest && oldest <= t.last })
	*fl = slices.Delete(*fl, 0, max(at, 0))
	return at >= 0
}

// oldestOf returns the lowest seq that a sender has in a flight that is trimmed to oldest.
func (fl *flight) oldestOf(sender *follower, oldest int64) (seq int64, ok bool) {
	seq = maxSeq
	for i, t := range *fl {
		if i == 0 {
			t.first = oldest
		}
		if t.sender == sender {
			seq, ok = min(seq, t.first), true
		}
	}
	return seq, ok
}
