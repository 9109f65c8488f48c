package sender

import (
	"cmp"
	"time"
)

const (
	defaultWait = 10 * time.Minute
	maxTails    = 4096
)

// An unsignedTail is lines that wait for the signature at the end of their commit.
// Without a limit on that wait, a forger would simply never sign.
type unsignedTail struct {
	first, last int64
	since       time.Time
	timer       *time.Timer
}

// trackTail stops the timers of the tails that r continues, and starts one for r's own
// unsigned lines, which inherits their age. A tail is filed under the hash of its last
// line.
func (l *logs) trackTail(in *inspection, c *logChain, r run, seen, signed int) {
	covered := max(seen, signed)
	own := &unsignedTail{first: r[0].Seq + int64(covered), last: r.last().Seq, since: time.Now()}
	for i := 0; i < len(r) && len(l.tails) > 0; i++ {
		m := r[i].previousHash()
		if before := l.tails[m]; before != nil {
			if i >= signed && before.since.Before(own.since) {
				own.first, own.since = before.first, before.since
			}
			before.timer.Stop()
			delete(l.tails, m)
		}
	}
	m := shortHashOf(r.last().hash)
	if covered == len(r) || l.tails[m] != nil {
		return
	}
	report := func() {
		in.raise(c.sender, unproven, `no signature has come for records %d to %d of the log %s: they are forged, or the sender went away in the middle of a commit, or it filters without sign = "record"`,
			own.first, own.last, c.history.Log)
	}
	wait := time.Until(own.since.Add(cmp.Or(c.sender.Wait, defaultWait)))
	if wait <= 0 || len(l.tails) >= maxTails {
		report()
		return
	}
	l.tails[m] = own
	own.timer = time.AfterFunc(wait, func() {
		defer l.alarms.flush()
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.tails[m] == own {
			delete(l.tails, m)
			report()
		}
	})
}
