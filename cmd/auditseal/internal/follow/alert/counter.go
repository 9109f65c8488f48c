package alert

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"time"
)

const (
	// A window is divided into slotsInWindow slots. A group keeps twice as many, for late events.
	slotsInWindow = 16
	maxSlots      = 2 * slotsInWindow
	maxGroups     = 10_000

	// A rule may raise alertsInPeriod alerts in a quotaPeriod, and one more to say that it has stopped.
	alertsInPeriod = 20
	quotaPeriod    = 10 * time.Minute
)

// A key is a hash that stands for a rule or a group, so that long values cost no
// memory.
type key [16]byte

func (k key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

func (k *key) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	copy(k[:], decoded)
	return err
}

func keyOf(text []byte) key {
	sum := sha256.Sum256(text)
	return key(sum[:len(key{})])
}

// An instant is Unix microseconds.
type instant int64

func instantOf(t time.Time) instant  { return instant(t.UnixMicro()) }
func micros(d time.Duration) instant { return instant(d.Microseconds()) }

// A counter is the state of one counting rule. An episode starts when a group reaches
// the rule's count, raises one alert, and lasts until the group has stayed below the
// count for a window.
type counter struct {
	Groups map[key]*group `json:"groups"`
	Quota  quota          `json:"quota"`
}

// A group is the recent events that share one value of the rule's GroupBy.
type group struct {
	Slots []slot `json:"slots"` // by time
	// Until is when the episode ends, unless the count is reached again.
	Until instant `json:"until,omitzero"`
	// Seen is when the last event was recorded.
	Seen instant `json:"seen"`
}

// A slot sums up the events of a short time.
type slot struct {
	Number int64 `json:"number"`
	Count  int64 `json:"count"`
	First  int64 `json:"first_seq"`
	Last   int64 `json:"last_seq"`
}

// An event is a record that a rule matched.
type event struct {
	seq, weight        int64
	happened, recorded instant
}

// count adds an event to its group. If that begins an episode, it returns the events that did.
func (t *counter) count(r *Rule, k key, e event) (fired slot, outcome decision) {
	window := micros(r.Window)
	g := t.Groups[k]
	if g == nil || g.Seen > e.recorded+window { // or else a clock that stepped back would keep the episode open
		if len(t.Groups) >= maxGroups {
			t.evict(e.recorded - window)
		}
		g = new(group)
		t.Groups[k] = g
	}
	g.Seen = e.recorded
	fired = g.busiest(g.add(int64(e.happened/(window/slotsInWindow)), e))
	if fired.Count < r.Count {
		return fired, silent
	}
	if e.happened > g.Until {
		// A group that is held back has no episode, so it fires later if it goes on.
		if outcome = t.Quota.take(e.recorded); outcome != granted {
			return fired, outcome
		}
	}
	g.Until = max(g.Until, e.happened+window)
	return fired, outcome
}

// add returns the position of the event's slot.
func (g *group) add(number int64, e event) int {
	find := func() (int, bool) {
		return slices.BinarySearchFunc(g.Slots, number, func(s slot, n int64) int { return cmp.Compare(s.Number, n) })
	}
	at, found := find()
	if !found {
		if len(g.Slots) == maxSlots {
			// Not the earliest, which may be that of a sender whose clock is behind.
			stalest := slices.Index(g.Slots, slices.MinFunc(g.Slots, func(a, b slot) int { return cmp.Compare(a.Last, b.Last) }))
			g.Slots = slices.Delete(g.Slots, stalest, stalest+1)
			at, _ = find()
		}
		g.Slots = slices.Insert(g.Slots, at, slot{Number: number, First: e.seq})
	}
	g.Slots[at].Count += e.weight
	g.Slots[at].Last = e.seq
	return at
}

// busiest sums up the fullest window that holds a slot. A late event may complete one that ends after it.
func (g *group) busiest(at int) (best slot) {
	var bestSlots []slot
	sum, from := int64(0), 0
	for to, s := range g.Slots {
		for sum += s.Count; s.Number-g.Slots[from].Number >= slotsInWindow; from++ {
			sum -= g.Slots[from].Count
		}
		if from <= at && at <= to && sum > best.Count {
			best.Count, bestSlots = sum, g.Slots[from:to+1]
		}
	}
	best.First, best.Last = g.Slots[at].First, g.Slots[at].Last
	for _, s := range bestSlots {
		best.First = min(best.First, s.First)
	}
	return best
}

// evict bounds memory by dropping half of the groups: first those that have been quiet
// since quietSince, then those that are furthest from firing.
func (t *counter) evict(quietSince instant) {
	type ranked struct {
		key            key
		priority, last int64
	}
	all := make([]ranked, 0, len(t.Groups))
	for k, g := range t.Groups {
		entry := ranked{key: k}
		for _, s := range g.Slots {
			entry.last = max(entry.last, s.Last)
			if g.Seen >= quietSince {
				entry.priority += s.Count
			}
		}
		if g.Until > quietSince {
			entry.priority += maxWeight
		}
		all = append(all, entry)
	}
	slices.SortFunc(all, func(a, b ranked) int { return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(a.last, b.last)) })
	for _, entry := range all[:len(all)/2] {
		delete(t.Groups, entry.key)
	}
}

// expire forgets the groups that were last seen before a time, and reports whether there were any.
func (t *counter) expire(before instant) bool {
	had := len(t.Groups)
	maps.DeleteFunc(t.Groups, func(_ key, g *group) bool { return g.Seen < before })
	return len(t.Groups) < had
}

// A quota bounds the alerts of one rule.
type quota struct {
	Since instant `json:"since"`
	Used  int     `json:"used"`
}

// A decision says whether an alert is to be recorded.
type decision int

const (
	silent decision = iota
	granted
	overflowed // the first that is refused
)

// take counts one alert against the quota. A clock that steps far back starts a new
// period.
func (q *quota) take(now instant) decision {
	if period := micros(quotaPeriod); now >= q.Since+period || now < q.Since-period {
		*q = quota{Since: now}
	}
	q.Used++
	switch {
	case q.Used <= alertsInPeriod:
		return granted
	case q.Used == alertsInPeriod+1:
		return overflowed
	}
	return silent
}

// valid reports whether a group that was read from a file is safe to go on with.
func (g *group) valid() bool {
	for i, s := range g.Slots {
		if s.Count < 1 || s.Number < 0 || i > 0 && s.Number <= g.Slots[i-1].Number {
			return false
		}
	}
	return len(g.Slots) <= maxSlots
}
