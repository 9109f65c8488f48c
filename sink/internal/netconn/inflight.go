package netconn

import "time"

// maxReceiveBuffer is more than a receiving kernel buffers for one connection.
const maxReceiveBuffer = 32 << 20

// An inFlight tracks the records written to one connection that the receiver may not have
// read. With no acks, a record counts as read once it has left this host and the
// connection has then stayed open for window.
type inFlight struct {
	window time.Duration
	groups []writeGroup
}

// A writeGroup is batches that were written at about the same time. Grouping them bounds
// the memory that tracking takes.
type writeGroup struct {
	seq     int64 // of its first record
	end     int64 // the connection's length after it
	written time.Time
	sentAt  time.Time // when it was seen to have left this host
}

// add tracks a batch that starts at seq, and ends at byte end of the connection.
func (f *inFlight) add(seq, end int64, now time.Time) {
	if n := len(f.groups); n > 0 && now.Sub(f.groups[n-1].written) < f.window/32 {
		f.groups[n-1].end, f.groups[n-1].sentAt = end, time.Time{}
		return
	}
	f.groups = append(f.groups, writeGroup{seq: seq, end: end, written: now})
}

// expire forgets the groups that left this host at least a window ago. The connection must
// still be open, and sent is how many of its bytes the other host has acknowledged.
func (f *inFlight) expire(sent int64, now time.Time) {
	stuck := false
	for i := range f.groups {
		switch r := &f.groups[i]; {
		case !r.sentAt.IsZero():
		case r.end <= sent:
			r.sentAt = now
		case now.Sub(r.written) > f.window/2:
			stuck = true // so what went before may lie unread in the receiver's buffer
		}
	}
	for len(f.groups) > 0 {
		r := f.groups[0]
		if r.sentAt.IsZero() || now.Sub(r.sentAt) < f.window || stuck && sent-r.end < maxReceiveBuffer {
			return
		}
		f.groups = f.groups[1:]
	}
}
