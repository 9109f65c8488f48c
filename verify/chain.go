package verify

import (
	"crypto/sha256"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// A row is a line with everything that a worker can compute from its block alone.
type row struct {
	line.Ends
	wellFormed bool
	hash       record.Hash
	leaf       tree.Hash
	clock      hlc.Time
	// linked says that the row continues the one before it, which spares the
	// sequential pass that check. It is false for the first row of a block.
	linked bool
}

// read fills in the row and moves head, the block's own chain, past it.
func (r *row) read(stored []byte, head *chain.Head) {
	r.wellFormed, r.hash = r.Scan(stored), sha256.Sum256(stored)
	r.leaf = tree.Leaf(&r.hash)
	if !r.wellFormed {
		r.linked, head.Anchored = false, false
		return
	}
	anchored := head.Anchored
	r.linked = head.Advance(&r.Ends, r.hash) == 0 && anchored
	r.clock = head.Clock
}

// A location is a line of a file, counted from 1.
type location struct {
	file string
	line int64
}

// A chainCheck checks the rows of one log, in order. After a fault it resumes
// at once, so that it finds the next one too.
type chainCheck struct {
	lost               []system.Lost // reported so far
	lineage            *lineage      // nil unless the log is one of a succession
	statedPredecessors int
	report             Report
	history            *keys.History
	treeCheck
	systemRecords

	// head has no Keys: checkRow checks the key itself, because a worker cannot
	// know of a rotation that the pass has not reached.
	head       chain.Head
	first      int64    // the seq at which the records start
	at         location // of the current row
	previousAt location // of the last well-formed row
	reached    int64    // after the highest seq seen
	malformed  int64    // lines since previousAt
	signedEnd  int64    // after the last row that carries a signature

	gaps     bool // pruned records are missing between old segments
	afterGap bool // no signed row has come since records were missing
	// keysLost means that a key rotation is in neither the records nor keys.jsonl, so
	// that no later signature can be checked.
	keysLost bool
}

// addFinding reports tampering after which the tree can match no checkpoint.
func (c *chainCheck) addFinding(code string, at location, seqs *Range, message string) {
	c.report.add(Finding{Code: code, File: at.file, Line: at.line, Seqs: seqs, Message: message})
	c.broken = true
}

// checkRow checks the next row. It verifies no signature: the last one of each segment
// covers the chain before it.
func (c *chainCheck) checkRow(r *row) {
	if !r.wellFormed {
		c.malformed++
		return
	}
	seq := r.Seq
	if !r.linked || seq != c.head.Next {
		seq = c.reportFaults(r)
	}
	if seq == c.base.Size() && c.pruning != nil && !r.Follows(&c.pruning.PrevHash) {
		c.addFinding("bad_pruning", c.at, seqs(seq, seq), "the first record kept is not the one that the pruning record names")
	}
	if r.Key != 0 {
		if c.afterGap {
			c.checkKeyIsKnown(r)
		}
		if version := c.history.VersionAt(seq); r.Key != version && !c.keysLost {
			c.addFinding("bad_signature", c.at, seqs(seq, seq), fmt.Sprintf("it names key %d, but key %d was in force", r.Key, version))
		}
		c.signedEnd = max(c.signedEnd, seq+1)
	}
	if r.System() || seq == 0 || len(c.copies) > 0 && seq >= c.nextCopy {
		c.checkSystemRecord(r, seq)
	}
	c.head.Next, c.head.Hash, c.head.Anchored, c.head.Clock = seq+1, r.hash, true, r.clock
	c.reached, c.previousAt = max(c.reached, seq+1), c.at
	c.report.Records++
	c.addLeaf(seq, r.leaf)
}

// checkKeyIsKnown looks at the first signed row after a gap, in which the key may have
// been rotated.
func (c *chainCheck) checkKeyIsKnown(r *row) {
	c.afterGap = false
	if r.Key > c.history.Current() && c.history.LastSeq() < r.Seq && !c.keysLost {
		c.keysLost = true
		c.report.add(Finding{Kind: Unchecked, Code: "unproven", File: string(folder.Keys), Message: fmt.Sprintf(
			"it lacks key %d, whose rotation is not among the records, so no signature from seq %d on can be checked; put back the newest copy of this file", r.Key, r.Seq)})
	}
}

// hasBadSignature reports whether a signed line is known not to be the log's.
func (c *chainCheck) hasBadSignature(ends *line.Ends) bool {
	return !c.keysLost && c.history.Check(ends) != nil
}

// reportFaults reports how r fails to follow the row before it, and returns its true seq.
func (c *chainCheck) reportFaults(r *row) (seq int64) {
	seq = r.Seq
	faults := c.head.Check(&r.Ends)
	wrongSeq, brokenLink := faults.Has(chain.WrongSeq), faults.Has(chain.BrokenLink)
	switch {
	case c.malformed > 0:
		c.reportMalformed(seq)
	case wrongSeq && c.head.Anchored && !brokenLink:
		seq = c.head.Next
		c.addFinding("altered", c.at, seqs(seq, seq), "the record's seq was changed")
	case seq > c.reached:
		c.addFinding("missing", c.at, seqs(c.reached, seq-1), "missing before this line")
	case seq < c.reached && wrongSeq:
		c.addFinding("out_of_order", c.at, seqs(seq, seq), fmt.Sprintf("repeated or out of order: it stands after seq %d", c.head.Next-1))
	case wrongSeq: // back in order
	case brokenLink && c.previousAt.file == "":
		c.addFinding("altered", c.at, seqs(seq, seq), "altered: its prev_hash is not the start of the chain")
	case brokenLink:
		c.addFinding("altered", c.previousAt, seqs(seq-1, seq-1), "altered: its hash is not the prev_hash of the next record")
	case faults.Has(chain.StaleClock):
		c.addFinding("altered", c.at, seqs(seq, seq), "its hlc does not rise")
	}
	if faults.Has(chain.WrongLog) {
		c.addFinding("altered", c.at, seqs(seq, seq), "it names another log")
	}
	return seq
}

// reportMalformed reports the malformed lines that stand before the record with seq
// resumed.
func (c *chainCheck) reportMalformed(resumed int64) {
	at := location{c.at.file, c.at.line - c.malformed}
	c.malformed = 0
	if resumed > c.head.Next {
		c.addFinding("malformed", at, seqs(c.head.Next, resumed-1), "altered or missing: what stands here is not a record")
	} else {
		c.addFinding("malformed", at, seqs(c.head.Next-1, c.head.Next), "a line that is not a record was put between these")
	}
}

// skip resumes at seq, after records that could not be read. The caller has reported
// those.
func (c *chainCheck) skip(seq int64) {
	c.head.Next, c.reached, c.head.Anchored, c.broken = seq, max(c.reached, seq), false, true
	c.signedEnd = max(c.signedEnd, seq)
}
