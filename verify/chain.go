package verify

import (
	"bytes"
	"crypto/sha256"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/record"
)

// A row is a line with everything that can be computed apart from its neighbours.
type row struct {
	line.Ends
	wellFormed bool
	hash       record.Hash
	leaf       tree.Hash
	// linked says that the row follows the one before it in every respect.
	// It is left false for the first row of a block.
	linked bool
}

func (r *row) read(stored []byte, before *row) {
	r.wellFormed, r.hash = r.Scan(stored), sha256.Sum256(stored)
	r.leaf = tree.Leaf(&r.hash)
	r.linked = r.wellFormed && before != nil && before.wellFormed && r.Seq == before.Seq+1 &&
		r.Follows(&before.hash) && bytes.Compare(r.HLC, before.HLC) > 0 && bytes.Equal(r.Log, before.Log)
}

// A location is a line of a file.
type location struct {
	file string
	line int64
}

// A chainCheck checks the rows of one log, in order. After a fault it takes up the
// chain again at once, so that it finds the next one too.
type chainCheck struct {
	report  Report
	history *keys.History
	treeCheck
	systemRecords

	first      int64    // the seq at which the records start
	at         location // of the current row
	previousAt location // of the last well-formed row
	next       int64    // the seq that should come
	reached    int64    // after the highest seq seen
	previous   record.Hash
	anchored   bool // previous is known
	clock      []byte
	malformed  int64 // lines since before

	signedEnd int64 // after the last row that carries a signature
}

func (c *chainCheck) addFinding(code string, at location, seqs *Range, message string) {
	c.report.add(Finding{Code: code, File: at.file, Line: at.line, Seqs: seqs, Message: message})
	c.broken = true
}

// checkRow checks the next row.
func (c *chainCheck) checkRow(r *row) {
	if !r.wellFormed {
		c.malformed++
		return
	}
	seq := r.Seq
	if !r.linked || seq != c.next {
		seq = c.reportFaults(r)
	}
	if seq == c.base.Size() && c.pruning != nil && !r.Follows(&c.pruning.PrevHash) {
		c.addFinding("bad_pruning", c.at, seqs(seq, seq), "the first record kept is not the one that the pruning record names")
	}
	if r.Key != 0 {
		if version := c.history.VersionAt(seq); r.Key != version {
			c.addFinding("bad_signature", c.at, seqs(seq, seq), fmt.Sprintf("it names key %d, but key %d was in force", r.Key, version))
		}
		c.signedEnd = max(c.signedEnd, seq+1)
	}
	if r.System() || seq == 0 || len(c.copies) > 0 && seq >= c.nextCopy {
		c.checkSystemRecord(r, seq)
	}
	c.next, c.reached, c.previousAt = seq+1, max(c.reached, seq+1), c.at
	c.previous, c.anchored, c.clock = r.hash, true, append(c.clock[:0], r.HLC...)
	c.report.Records++
	c.addLeaf(seq, r.leaf)
}

// continues reports whether r is the very row that should come.
func (c *chainCheck) continues(r *row) bool {
	return r.wellFormed && r.Seq == c.next && (!c.anchored || r.Follows(&c.previous))
}

// reportFaults reports how r fails to follow the row before it, and returns its true seq.
func (c *chainCheck) reportFaults(r *row) (seq int64) {
	seq = r.Seq
	follows := c.anchored && r.Follows(&c.previous)
	switch {
	case c.malformed > 0:
		c.reportMalformed(seq)
	case seq != c.next && follows:
		seq = c.next
		c.addFinding("altered", c.at, seqs(seq, seq), "the record's seq was changed")
	case seq > c.reached:
		c.addFinding("missing", c.at, seqs(c.reached, seq-1), "missing before this line")
	case seq < c.reached && seq != c.next:
		c.addFinding("out_of_order", c.at, seqs(seq, seq), fmt.Sprintf("repeated or out of order: it stands after seq %d", c.next-1))
	case seq != c.next: // back in order
	case c.anchored && !follows && c.previousAt.file == "":
		c.addFinding("altered", c.at, seqs(seq, seq), "altered: its prev_hash is not the start of the chain")
	case c.anchored && !follows:
		c.addFinding("altered", c.previousAt, seqs(seq-1, seq-1), "altered: its hash is not the prev_hash of the next record")
	case bytes.Compare(r.HLC, c.clock) <= 0:
		c.addFinding("altered", c.at, seqs(seq, seq), "its hlc does not rise")
	}
	if string(r.Log) != c.history.Log {
		c.addFinding("altered", c.at, seqs(seq, seq), "it names another log")
	}
	return seq
}

// reportMalformed reports the malformed lines that end before the record resumed.
func (c *chainCheck) reportMalformed(resumed int64) {
	at := location{c.at.file, c.at.line - c.malformed}
	c.malformed = 0
	if resumed > c.next {
		c.addFinding("malformed", at, seqs(c.next, resumed-1), "altered or missing: what stands here is not a record")
	} else {
		c.addFinding("malformed", at, seqs(c.next-1, c.next), "a line that is not a record was put between these")
	}
}

// skip goes on at seq after records that could not be read, and are reported.
func (c *chainCheck) skip(seq int64) {
	c.next, c.reached, c.anchored, c.broken = seq, max(c.reached, seq), false, true
	c.signedEnd = max(c.signedEnd, seq)
}
