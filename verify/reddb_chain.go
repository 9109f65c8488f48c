package verify

import (
	"maps"
	"slices"

	"github.com/auditseal/auditseal/record"
)

// maxOpenLinks bounds the lines that may wait for their predecessor at one time.
const maxOpenLinks = 1 << 16

// A redDBChain joins lines that may come in any order. Each line can be
// followed once, so an edit, a removal or an insertion leaves some line waiting
// for good, while a burst leaves none.
type redDBChain struct {
	*foreignLog
	waiting map[record.Hash]foreignPos // lines whose predecessor has not come, by its hash
	ends    map[record.Hash]bool       // lines that nothing follows yet

	last      record.Hash
	first     foreignPos // of the log
	fileStart foreignPos // the first line of the current file
	startFile int        // the last file that started a chain, or took up the one before
	// mayContinue lets one line have its predecessor in an older file, which is not read.
	mayContinue bool
	// afterGap is set after a gap that has a finding of its own.
	afterGap bool
}

func newRedDBChain(log *foreignLog) *redDBChain {
	return &redDBChain{
		foreignLog: log, waiting: map[record.Hash]foreignPos{}, ends: map[record.Hash]bool{},
		startFile: -1, mayContinue: log.continues,
	}
}

// link adds a line. previous is nil if it names no predecessor.
func (c *redDBChain) link(at foreignPos, previous *record.Hash, hash record.Hash) {
	c.beginLine(at)
	switch {
	case previous == nil:
		c.start(at)
	case c.ends[*previous]:
		delete(c.ends, *previous)
		if at == c.fileStart {
			c.startFile = at.file
		}
	case c.afterGap:
	default:
		if other, taken := c.waiting[*previous]; taken {
			c.reportBroken(other)
		}
		c.waiting[*previous] = at
	}
	c.endLine(hash)
}

// addUnlinked adds a line whose link was lost in a crash.
func (c *redDBChain) addUnlinked(at foreignPos, hash record.Hash) {
	c.beginLine(at)
	delete(c.ends, c.last)
	c.endLine(hash)
}

// skip lets the next line follow something that could not be read.
func (c *redDBChain) skip() { c.afterGap = true }

// beginLine notes where the log and the file start, and bounds the memory for open
// links.
func (c *redDBChain) beginLine(at foreignPos) {
	if c.first.line == 0 {
		c.first = at
	}
	if c.fileStart.line == 0 || c.fileStart.file != at.file {
		c.fileStart = at
	}
	if len(c.waiting)+len(c.ends) > 2*maxOpenLinks {
		c.closeChain()
		c.ends[c.last] = true
	}
}

// endLine links a line to one that was waiting for it, or else makes it an end of the
// chain.
func (c *redDBChain) endLine(hash record.Hash) {
	if early, waits := c.waiting[hash]; waits {
		delete(c.waiting, hash)
		c.addFinding(early, CrashDamage, "burst_order", "this line stands before the one that it follows, as a burst leaves them; the chain itself is whole")
	} else {
		c.ends[hash] = true
	}
	c.last, c.afterGap = hash, false
}

// start handles a line without prev_hash. An honest one is the first of its
// file, unless a burst put some of its successors before it.
func (c *redDBChain) start(at foreignPos) {
	honest := c.startFile != at.file && (at == c.fileStart || c.waitsIn(at.file))
	c.startFile, c.mayContinue = at.file, c.mayContinue && !honest
	if !honest {
		c.addFinding(at, Tampered, "altered", "this line has no prev_hash, in the middle of a file: it was edited or inserted")
		return
	}
	if at == c.fileStart {
		c.closeChain() // nothing may follow the old chain now
	}
	if at.file != c.first.file {
		c.addFinding(at, CrashDamage, "chain_restart", "a new chain starts here, as after a restart on an empty file")
	}
}

func (c *redDBChain) waitsIn(file int) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(c.waiting)), func(at foreignPos) bool { return at.file == file })
}

// closeChain reports the lines whose predecessor never came, and forgets the chain.
func (c *redDBChain) closeChain() {
	for _, at := range slices.SortedFunc(maps.Values(c.waiting), foreignPos.compare) {
		if !c.mayContinue {
			c.reportBroken(at)
		}
		c.mayContinue = false
	}
	clear(c.waiting)
	clear(c.ends)
}

func (c *redDBChain) reportBroken(at foreignPos) {
	if at == c.first {
		c.addFinding(at, Tampered, "missing", "the log starts in the middle of a chain: earlier lines were removed, or their archive is not here")
		return
	}
	c.addFinding(at, Tampered, "altered", "prev_hash does not lead to the line before: a line was edited, removed or inserted here")
}
