package netconn

import "time"

// farBehind is more than a receiving kernel buffers for one connection.
const farBehind = 32 << 20

// A flight is what was written to one connection and may not have been read.
type flight struct {
	window time.Duration
	runs   []run
}

// A run is batches that were written at about the same time.
type run struct {
	seq     int64 // of its first record
	end     int64 // the connection's length after it
	written time.Time
	left    time.Time // when it was seen to have left this host
}

func (f *flight) add(seq, end int64, now time.Time) {
	if n := len(f.runs); n > 0 && now.Sub(f.runs[n-1].written) < f.window/32 {
		f.runs[n-1].end, f.runs[n-1].left = end, time.Time{}
		return
	}
	f.runs = append(f.runs, run{seq: seq, end: end, written: now})
}

// settle forgets the runs that left a window ago. The connection is open, and
// the other host has its first sent bytes.
func (f *flight) settle(sent int64, now time.Time) {
	stuck := false
	for i := range f.runs {
		switch r := &f.runs[i]; {
		case !r.left.IsZero():
		case r.end <= sent:
			r.left = now
		case now.Sub(r.written) > f.window/2:
			stuck = true // so what went before may lie unread in the receiver's buffer
		}
	}
	for len(f.runs) > 0 {
		r := f.runs[0]
		if r.left.IsZero() || now.Sub(r.left) < f.window || stuck && sent-r.end < farBehind {
			return
		}
		f.runs = f.runs[1:]
	}
}
