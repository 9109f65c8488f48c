package netconn

import (
	"testing"
	"time"
)

func TestFlight(t *testing.T) {
	f, start := inFlight{window: 10 * time.Second}, time.Now()
	at := func(seconds float64) time.Time { return start.Add(time.Duration(seconds * float64(time.Second))) }
	expect := func(why string, seconds float64, sent, want int64) {
		t.Helper()
		got := int64(-1)
		f.expire(sent, at(seconds))
		if len(f.groups) > 0 {
			got = f.groups[0].seq
		}
		if got != want {
			t.Errorf("%s: the oldest in flight is %d, want %d", why, got, want)
		}
	}
	f.add(0, 100, at(0))
	f.add(1, 200, at(0.1))
	expect("half of a run is still on this host", 60, 100, 0)
	expect("it has only now left", 61, 200, 0)
	f.add(2, 300, at(70))
	expect("it left less than a window ago", 70.5, 300, 0)
	expect("it left a window ago", 71, 300, 2)
	f.add(3, 400, at(72))
	expect("the receiver has stopped reading", 600, 300, 2)
	expect("it reads again", 601, 400, 3)
	f.add(4, 2*maxReceiveBuffer, at(602))
	expect("the receiver is slow, and far past it", 700, maxReceiveBuffer+400, 4)
	expect("all has left", 701, 2*maxReceiveBuffer, 4)
	expect("all left a window ago", 711, 2*maxReceiveBuffer, -1)
}
