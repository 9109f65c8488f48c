package verify

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/capture"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/record"
)

func scanLines(r io.Reader) *bufio.Scanner {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 64<<10), capture.MaxLine)
	return lines
}

// A rowCheck rebuilds the log's tree from a bundle's rows and from the hashes of the
// gaps between them. The tree must match the root in each key rotation that follows a
// row, and at the end the checkpoint's.
type rowCheck struct {
	*bundleCheck
	gaps      *bufio.Scanner
	frontier  tree.Frontier
	handovers []keys.Handover // not yet passed
	line      int64           // of the row at hand, or 0 for a finding about many

	firstSeq, lastSeq int64
	firstProven       int64 // the first row that is in the tree, or -1
	firstUnmatched    int64 // the first such row since the last root that matched
	firstRecent       int64 // the first such row that no retired key has sealed
	unsealedEnd       int64 // the last skipped key rotation that left rows unsealed, or 0
	altered, recent   int64 // rows that are not stored lines, and rows that no retired key has sealed

	head       chain.Head // after the last row that is in the tree
	chainFault *Finding   // about the first row that does not continue head
}

func (c *rowCheck) run() error {
	records, err := c.open(bundle.Records)
	if err != nil {
		return err
	}
	defer records.Close()
	proofs, err := c.open(bundle.Proofs)
	if err != nil {
		return err
	}
	defer proofs.Close()
	c.gaps = scanLines(proofs)
	c.head = chain.Head{Log: c.history.Log} // checkAgainstHandovers checks the key
	rows := scanLines(records)
	var rejected error // after which the rows are only counted
	for rows.Scan() {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		c.report.Records++
		if rejected == nil {
			c.line = c.report.Records
			rejected = c.checkRow(rows.Bytes())
		}
	}
	if err := rows.Err(); err != nil {
		return c.stop("corrupt_file", bundle.Records, err)
	}
	c.line = 0
	if rejected != nil {
		return rejected
	}
	if c.report.Records != c.manifest.Records {
		c.fail("missing", bundle.Records, fmt.Sprintf("it has %d rows, and the manifest says %d", c.report.Records, c.manifest.Records))
	}
	if err := c.fillTo(c.checkpoint.Size); err != nil {
		return err
	}
	if c.gaps.Scan() || c.frontier.Root() != c.checkpoint.Root {
		return c.reject("altered", c.firstUnmatched, c.lastSeq, "altered or forged: with their proofs, these rows do not give the checkpoint's root")
	}
	if c.chainFault != nil {
		c.report.add(*c.chainFault)
	}
	c.reportLeftOut()
	return nil
}

func (c *rowCheck) reject(code string, first, last int64, message string) error {
	c.report.add(Finding{Code: code, File: bundle.Records, Line: c.line, Seqs: seqs(first, last), Message: message})
	return errReported
}

// checkRow adds the next row to the tree, unless the export changed it by hiding or
// revealing values.
func (c *rowCheck) checkRow(row []byte) error {
	var ends line.Ends
	stored := ends.Scan(row)
	seq, ok := jsonx.Value(row).Get("seq").Int()
	if !ok || seq <= c.lastSeq || seq >= c.checkpoint.Size {
		return c.reject("out_of_order", c.lastSeq+1, seq, "this row is malformed, repeated, out of order, or past the checkpoint")
	}
	if c.lastSeq < 0 {
		c.firstSeq = seq
	}
	c.lastSeq = seq
	if !stored {
		c.altered++
		if !c.manifest.Revealed && c.manifest.Redacted == nil {
			return c.reject("altered", seq, seq, "this is not a stored line, and the export hid and revealed nothing")
		}
		return nil
	}
	if err := c.fillTo(seq); err != nil {
		return err
	}
	if c.firstProven < 0 {
		c.firstProven, c.firstUnmatched = seq, seq
	}
	if err := c.checkAgainstHandovers(&ends); err != nil {
		return err
	}
	hash := record.Hash(sha256.Sum256(row))
	c.checkChain(&ends, hash)
	c.frontier.PushSubtree(0, tree.Leaf(&hash))
	c.noteRoot()
	return c.checkHandoverRoots()
}

// checkChain notes the first row that breaks the chain. It is reported only if
// the tree matches: otherwise a row was edited, and that finding says enough.
func (c *rowCheck) checkChain(ends *line.Ends, hash record.Hash) {
	if ends.Seq != c.head.Next { // the rows between were not selected
		c.head.Next, c.head.Anchored = ends.Seq, false
	}
	if err := c.head.Extend(ends, hash); err != nil && c.chainFault == nil {
		c.chainFault = &Finding{Code: "altered", File: bundle.Records, Line: c.line, Seqs: seqs(ends.Seq, ends.Seq), Message: "forged: " + err.Error()}
	}
}

// checkAgainstHandovers keeps a row that rests on today's keys from claiming an earlier time.
func (c *rowCheck) checkAgainstHandovers(ends *line.Ends) error {
	if ends.Key != 0 && ends.Key != c.history.VersionAt(ends.Seq) {
		return c.reject("bad_signature", ends.Seq, ends.Seq, "it names a key that was not in force, or the key history is cut short")
	}
	var last line.Ends
	if n := len(c.history.Handovers); n > 0 {
		last.Scan(c.history.Handovers[n-1].Line)
	}
	switch {
	case last.Line != nil && ends.Seq < last.Seq:
	case last.Line != nil && ends.Seq == last.Seq:
		if !bytes.Equal(ends.Line, last.Line) {
			return c.reject("altered", ends.Seq, ends.Seq, "it differs from its signed copy in the key history")
		}
	case bytes.Compare(ends.HLC, last.HLC) <= 0:
		return c.reject("altered", ends.Seq, ends.Seq, "forged: its clock is from before the last key rotation, and its seq from after it")
	default:
		c.recent++
		if c.recent == 1 {
			c.firstRecent = ends.Seq
		}
	}
	return nil
}

// fillTo reads gaps until the tree has seq leaves.
func (c *rowCheck) fillTo(seq int64) error {
	for c.frontier.Size() < seq {
		var gap bundle.Gap
		from := c.frontier.Size()
		if !c.gaps.Scan() || json.Unmarshal(c.gaps.Bytes(), &gap) != nil || gap.From != from || gap.To <= from || gap.To > seq {
			return c.reject("missing", from, seq-1, "a row was dropped or added here: the proofs do not account for these")
		}
		for _, root := range gap.Subtrees {
			if c.frontier.Size() < gap.To {
				c.frontier.PushSubtree(bundle.Level(c.frontier.Size(), gap.To), root)
				c.noteRoot()
			}
		}
		if err := c.checkHandoverRoots(); err != nil {
			return err
		}
	}
	return nil
}

// checkHandoverRoots compares the tree with the root in each key rotation that it has
// reached.
func (c *rowCheck) checkHandoverRoots() error {
	for ; len(c.handovers) > 0 && c.handovers[0].Seq <= c.frontier.Size(); c.handovers = c.handovers[1:] {
		h := &c.handovers[0]
		if c.firstProven < 0 || c.firstProven >= h.Seq || c.skipsRotation(h) {
			continue
		}
		if h.Seq != c.frontier.Size() || h.Root != c.frontier.Root() {
			c.line = 0
			return c.reject("altered", c.firstUnmatched, h.Seq-1, fmt.Sprintf("altered or forged: these are not the records that key %d signed over when it retired", h.Version-1))
		}
		c.firstUnmatched = h.Seq
	}
	return nil
}
