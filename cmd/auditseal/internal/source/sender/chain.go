package sender

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/record"
)

// A storedLine is a line as some log stored it, or so it claims.
type storedLine struct {
	line.Ends
	hash record.Hash
}

// A run is lines that are chained and under one key, so that one signature covers them.
type run []storedLine

func (r run) last() *storedLine { return &r[len(r)-1] }

func splitRuns(lines []storedLine) (runs []run) {
	start := 0
	for i := range lines {
		l := &lines[i]
		l.hash = sha256.Sum256(l.Line)
		if i+1 < len(lines) {
			next := &lines[i+1]
			if next.Seq == l.Seq+1 && next.Follows(&l.hash) && bytes.Equal(next.Log, l.Log) && !system.Is[system.Rotated](&l.Ends) {
				continue
			}
		}
		runs, start = append(runs, lines[start:i+1]), i+1
	}
	return runs
}

// A logChain is what is known of one log. It has no notion of a connection: lines
// may come again, in pieces, and by several ways at once.
type logChain struct {
	sender  *Sender
	created []byte // record 0, if that is where the keys are from
	history keys.History
	// recent holds signed lines, and the unsigned ones that lead on from the newest.
	recent      *hashRing
	keysChanged bool
	used        int64
}

// checkRun checks a run. It returns how many of its lines, from the first, were
// seen before and how many a new signature covers, or false if it disowns them.
func (c *logChain) checkRun(d *inspection, r run) (seen, signed int, ok bool) {
	log, first := c.history.Log, &r[0]
	seen, conflict := c.compare(r)
	if signed, ok = c.checkSignature(d, r, seen); !ok {
		return 0, 0, false
	}
	previous, linked := c.recent.get(first.Seq - 1)
	broken := linked && previous != first.previousHash()
	switch {
	case conflict != nil:
		d.raise(c.sender, fork, "two different records claim seq %d of the log %s: one is forged, or the log was rewritten or put back from a copy", conflict.Seq, log)
	case broken:
		d.raise(c.sender, brokenChain, "the chain of the log %s is broken: record %d does not follow the record %d that came before", log, first.Seq, first.Seq-1)
	case first.Seq > c.recent.next && c.recent.next > 0 && !c.sender.Filtered:
		d.raise(c.sender, gap, "records %d to %d of the log %s are missing; if its sink has a match, say filtered = true", c.recent.next, first.Seq-1, log)
	}

	// Only a signature can move the trail elsewhere, or a forger could hide the real lines.
	switch {
	case signed > 0 && broken:
		c.recent.forget(first.Seq - 1)
	case signed > 0 && conflict != nil && conflict.Seq <= r[signed-1].Seq:
		c.recent.forget(conflict.Seq)
	case signed == 0 && (broken || conflict != nil):
		return 0, 0, false
	}
	for i := range r {
		if known, _ := c.recent.get(r[i].Seq); known == shortHashOf(r[i].hash) {
			continue
		}
		if i < max(seen, signed) || r[i].Seq == c.recent.next && c.recent.next > 0 {
			c.recent.put(r[i].Seq, shortHashOf(r[i].hash))
		}
	}
	// A rotation ends its run and is signed, so by now it is verified.
	if last := r.last(); last.Seq > c.history.LastSeq() && system.Is[system.Rotated](&last.Ends) && c.history.Add(last.Line) == nil {
		c.keysChanged = true
	}
	return seen, signed, true
}

// compare returns how many lines lead up to one that is in the trail, and the
// first line whose seq is another's there.
func (c *logChain) compare(r run) (seen int, conflict *storedLine) {
	for i := range r {
		if m, known := c.recent.get(r[i].Seq); known && m == shortHashOf(r[i].hash) {
			seen = i + 1
		} else if known && conflict == nil {
			conflict = &r[i]
		}
	}
	return seen, conflict
}

// checkSignature checks the last signature among the lines from seen on, and
// returns how many lines it covers.
func (c *logChain) checkSignature(d *inspection, r run, seen int) (covered int, ok bool) {
	for i, l := range slices.Backward(r[seen:]) {
		switch {
		case l.Key == 0:
			continue
		case l.Key > c.history.Current():
			d.raise(c.sender, unknownKey, "record %d of the log %s names key %d, and the rotations are known up to key %d; give its keys.jsonl as key_history",
				l.Seq, c.history.Log, l.Key, c.history.Current())
			return 0, false
		}
		if err := c.history.Check(&l.Ends); err != nil {
			d.raise(c.sender, badSignature, "records %d to %d of the log %s are altered or forged: %v", r[0].Seq, l.Seq, c.history.Log, err)
			return 0, false
		}
		return seen + i + 1, true
	}
	return 0, true
}
