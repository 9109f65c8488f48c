package sender

import (
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/record"
)

// A storedLine is a received line that has the shape of a record. It is not verified
// yet.
type storedLine struct {
	line.Ends
	hash record.Hash
}

// A run is lines that are chained and under one key, so that one signature covers them.
type run []storedLine

func (r run) last() *storedLine { return &r[len(r)-1] }

// splitRuns hashes lines, and splits them wherever one is not linked to the one
// before, and after each key rotation.
func splitRuns(lines []storedLine) (runs []run) {
	start := 0
	for i := range lines {
		l := &lines[i]
		l.hash = sha256.Sum256(l.Line)
		head := chain.Head{Log: string(l.Log), Next: l.Seq + 1, Hash: l.hash, Anchored: true}
		if i+1 == len(lines) || system.Is[system.Rotated](&l.Ends) ||
			head.Check(&lines[i+1].Ends).Has(chain.WrongLog|chain.WrongSeq|chain.BrokenLink) {
			runs, start = append(runs, lines[start:i+1]), i+1
		}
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
	keysChanged bool  // since they were saved
	used        int64 // when it was last looked up, by logs.clock
	// head follows the last line that was accepted. It is not saved, so the first
	// hlc after a restart has nothing to be compared with.
	head chain.Head
}

// checkRun checks a run, and remembers its hashes. It returns how many of its lines,
// from the first, were seen before and how many a new signature covers, or false if it
// rejects the run.
func (c *logChain) checkRun(in *inspection, r run) (seen, signed int, ok bool) {
	log, first := c.history.Log, &r[0]
	seen, conflict := c.compare(r)
	if signed, ok = c.checkSignature(in, r, seen); !ok {
		return 0, 0, false
	}
	previous, linked := c.recent.get(first.Seq - 1)
	broken := linked && previous != first.previousHash()
	switch {
	case conflict != nil:
		in.raise(c.sender, fork, "two different records claim seq %d of the log %s: one is forged, or the log was rewritten or put back from a copy", conflict.Seq, log)
	case broken:
		in.raise(c.sender, brokenChain, "the chain of the log %s is broken: record %d does not follow the record %d that came before", log, first.Seq, first.Seq-1)
	case first.Seq > c.recent.next && c.recent.next > 0 && !c.sender.Filtered:
		in.raise(c.sender, gap, "records %d to %d of the log %s are missing; if its sink has a match, say filtered = true", c.recent.next, first.Seq-1, log)
	}

	// Only a signature can replace hashes that are known, or a forger could hide the real lines.
	switch {
	case signed > 0 && broken:
		c.recent.forget(first.Seq - 1)
	case signed > 0 && conflict != nil && conflict.Seq <= r[signed-1].Seq:
		c.recent.forget(conflict.Seq)
	case signed == 0 && (broken || conflict != nil):
		return 0, 0, false
	}
	c.advanceHead(in, r, seen)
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

// advanceHead applies the rest of the chain rule to a run, whose links hold: each
// new line must have a later clock, and name the key that was in force.
func (c *logChain) advanceHead(in *inspection, r run, seen int) {
	if c.head.Keys == nil || c.head.Check(&r[0].Ends).Has(chain.WrongSeq|chain.BrokenLink) {
		c.head = chain.Head{Log: c.history.Log, Keys: &c.history, Next: r[0].Seq}
	}
	for i := range r {
		if err := c.head.Extend(&r[i].Ends, r[i].hash); err != nil {
			if i >= seen {
				in.raise(c.sender, brokenChain, "the chain of the log %s is broken: %v", c.history.Log, err)
			}
			c.head.Advance(&r[i].Ends, r[i].hash)
		}
	}
}

// compare looks a run up among the recent hashes. It returns how many lines lead up to
// a known one, and the first line whose seq is known with a different hash.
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
func (c *logChain) checkSignature(in *inspection, r run, seen int) (covered int, ok bool) {
	for i, l := range slices.Backward(r[seen:]) {
		switch {
		case l.Key == 0:
			continue
		case l.Key > c.history.Current():
			in.raise(c.sender, unknownKey, "record %d of the log %s names key %d, and the rotations are known up to key %d; give its keys.jsonl as key_history",
				l.Seq, c.history.Log, l.Key, c.history.Current())
			return 0, false
		}
		if err := c.history.Check(&l.Ends); err != nil {
			in.raise(c.sender, badSignature, "records %d to %d of the log %s are altered or forged: %v", r[0].Seq, l.Seq, c.history.Log, err)
			return 0, false
		}
		return seen + i + 1, true
	}
	return 0, true
}
