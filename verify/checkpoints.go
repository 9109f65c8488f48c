package verify

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// An expectedCheckpoint is a checkpoint that the records must reproduce.
type expectedCheckpoint struct {
	tree.Checkpoint
	file    string // "" for one that was kept elsewhere
	title   string // set for one that a witness cosigned, and for an unasked one
	matched bool
	// unasked marks one that a verifier can do without. It counts only if it contradicts the records.
	unasked bool
}

// kept reports whether it is one of [Options.Checkpoints].
func (h *expectedCheckpoint) kept() bool { return h.file == "" && h.title == "" }

func (h *expectedCheckpoint) name() string {
	if h.kept() {
		return "the kept checkpoint"
	}
	return cmp.Or(h.title, "the folder's checkpoint")
}

// A treeCheck builds the Merkle tree, and compares it with each checkpoint on reaching
// that size.
type treeCheck struct {
	base     tree.Frontier // covers what was pruned
	frontier tree.Frontier
	// broken means that the tree cannot match, for a reason already reported.
	broken      bool
	checkpoints []*expectedCheckpoint
	pending     []*expectedCheckpoint // by size
}

func (c *chainCheck) expect(h *expectedCheckpoint) {
	c.checkpoints, c.pending = append(c.checkpoints, h), append(c.pending, h)
	slices.SortFunc(c.pending, func(a, b *expectedCheckpoint) int { return cmp.Compare(a.Size, b.Size) })
}

func (c *chainCheck) expectKept(checkpoints [][]byte, public *keys.Public) error {
	for _, signed := range checkpoints {
		kept, err := tree.OpenCheckpoint(pasted.Text(signed), public.Identity)
		switch {
		case errors.Is(err, tree.ErrNotSigned):
			c.report.add(Finding{Code: "bad_checkpoint", Message: fmt.Sprintf(
				"the kept checkpoint is %v; either it is the wrong file, or the log was replaced", err)})
		case err != nil:
			return fmt.Errorf("the kept checkpoint is %w", err)
		default:
			c.expect(&expectedCheckpoint{Checkpoint: kept})
		}
	}
	return nil
}

func contradict(a, b tree.Checkpoint) bool { return a.Size == b.Size && a.Root != b.Root }

func forkedCheckpoints(size int64) Finding {
	return Finding{Code: "fork", Seqs: seqs(0, size-1), Message: "a fork: the log signed two checkpoints over different records with these seqs" + forkAdvice}
}

// startTree starts the tree after the pruned leaves that base covers. A checkpoint
// that ends before that cannot be compared.
func (c *chainCheck) startTree(base tree.Frontier) {
	c.base, c.frontier = base, base.Clone()
	for len(c.pending) > 0 && c.pending[0].Size < base.Size() {
		h := c.pending[0]
		c.pending = c.pending[1:]
		if slices.ContainsFunc(c.pending, func(other *expectedCheckpoint) bool { return contradict(h.Checkpoint, other.Checkpoint) }) {
			c.report.add(forkedCheckpoints(h.Size))
		}
		if h.title != "" {
			continue // the witness may have cosigned a newer one
		}
		finding := Finding{Kind: Unchecked, Code: "checkpoint_too_old", File: h.file, Message: fmt.Sprintf(
			"%s covers %d records, and all before seq %d were pruned, so it cannot be linked to this log; use a newer one",
			h.name(), h.Size, base.Size())}
		c.report.add(finding)
	}
	c.compareCheckpoints()
}

func (c *chainCheck) addLeaf(seq int64, leaf tree.Hash) {
	if c.broken || seq < c.base.Size() {
		return
	}
	c.frontier.Push(leaf)
	c.frontier.Finished = c.frontier.Finished[:0]
	c.compareCheckpoints()
}

func (c *chainCheck) compareCheckpoints() {
	for len(c.pending) > 0 && c.pending[0].Size == c.frontier.Size() {
		h := c.pending[0]
		c.pending = c.pending[1:]
		h.matched = h.Root == c.frontier.Root()
		if !h.matched {
			c.report.add(Finding{Code: "checkpoint_mismatch", File: h.file, Seqs: seqs(min(c.base.Size(), h.Size-1), h.Size-1),
				Message: "these are not the records that " + h.name() + " was signed over"})
		}
	}
}

const wrongOrder = "; either they were removed, or a live log was copied in the wrong order: copy records/ last"

// checkEnd looks for signed statements about records beyond the last one.
func (c *chainCheck) checkEnd() {
	for _, h := range c.checkpoints {
		if h.Size > c.reached && h.unasked {
			c.report.note("%s shows that the log has reached seq %d, so these records are not all of it", h.file, h.Size-1)
		} else if h.Size > c.reached {
			message := fmt.Sprintf("missing from the end: %s covers %d records", h.name(), h.Size)
			if h.file != "" {
				message += wrongOrder
			}
			c.report.add(Finding{Code: "truncated", File: h.file, Seqs: seqs(c.reached, h.Size-1), Message: message})
		}
	}
	for _, copied := range c.copies {
		if copied.seq >= c.reached {
			c.addFinding("truncated", copied.at, seqs(c.reached, copied.seq), "missing from the end: this is a copy of a later record"+wrongOrder)
			break
		}
	}
}
