// Package chain holds the one rule for whether a line may come next in a log.
// It does no I/O.
//
// A line continues a chain if it names the same log, has the next seq, carries
// the hash of the line before it, has a later clock, and, if it is signed, names
// the key that was in force. A chain proves nothing until it ends in something
// trusted: the caller must still check the last signature, or a signed tree.
package chain

import (
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/record"
)

// A Head is the end of a chain: all that the next line must agree with.
// A reader that starts in the middle of a log leaves out what it does not know.
type Head struct {
	Log  string
	Keys *keys.History // if nil, the key's version is not checked
	Next int64         // the seq that must come

	// Hash is that of the line before. It is checked only if Anchored is set.
	Hash     record.Hash
	Anchored bool
	Clock    hlc.Time // of the line before, or 0
}

// Faults are the ways in which a line fails to continue a chain, as a set.
type Faults uint8

// The faults.
const (
	WrongLog Faults = 1 << iota
	WrongSeq
	BrokenLink // prev_hash is not the hash of the line before
	StaleClock // hlc is malformed, or does not rise
	WrongKey   // the line names a key that was not in force
)

// Has reports whether any of some faults is in the set.
func (f Faults) Has(some Faults) bool { return f&some != 0 }

// Check returns the faults of a well-formed line as the next one, or 0.
func (h *Head) Check(next *line.Ends) Faults {
	faults, _ := h.check(next)
	return faults
}

func (h *Head) check(next *line.Ends) (faults Faults, clock hlc.Time) {
	if string(next.Log) != h.Log {
		faults |= WrongLog
	}
	if next.Seq != h.Next {
		faults |= WrongSeq
	}
	if h.Anchored && !next.Follows(&h.Hash) {
		faults |= BrokenLink
	}
	clock, _ = hlc.ParseStored(next.HLC) // a malformed one is 0
	if clock <= h.Clock {
		faults |= StaleClock
	}
	if next.Key != 0 && h.Keys != nil && next.Key != h.Keys.VersionAt(next.Seq) {
		faults |= WrongKey
	}
	return faults, clock
}

// Advance moves the head past a well-formed line whatever its faults, and
// returns them. It suits a verifier, which goes on to find the next fault too.
func (h *Head) Advance(next *line.Ends, hash record.Hash) Faults {
	faults, clock := h.check(next)
	h.Next, h.Hash, h.Anchored, h.Clock = next.Seq+1, hash, true, clock
	return faults
}

// Extend moves the head past a well-formed line that continues the chain. For
// any other it returns an error, and leaves the head as it is.
func (h *Head) Extend(next *line.Ends, hash record.Hash) error {
	before := *h
	faults := h.Advance(next, hash)
	if faults == 0 {
		return nil
	}
	*h = before
	switch {
	case faults.Has(WrongLog | WrongSeq):
		return fmt.Errorf("what stands at seq %d is not that record of %s", h.Next, h.Log)
	case faults.Has(BrokenLink):
		return fmt.Errorf("there is a fork: seq %d does not follow the record before it", h.Next)
	case faults.Has(StaleClock):
		return fmt.Errorf("the clock does not rise at seq %d", h.Next)
	}
	return fmt.Errorf("seq %d names a key that was not in force", h.Next)
}
