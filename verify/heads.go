package verify

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
)

// A head is a checkpoint that the records must reproduce.
type head struct {
	tree.Checkpoint
	file    string // "" for one that was kept elsewhere
	title   string // set for one that a witness cosigned
	matched bool
}

// kept reports whether the head is one of [Options.Checkpoints].
func (h *head) kept() bool { return h.file == "" && h.title == "" }

func (h *head) name() string {
	if h.kept() {
		return "the kept checkpoint"
	}
	return cmp.Or(h.title, "the folder's checkpoint")
}

// heads grows the Merkle tree, and compares it with each checkpoint in passing.
type heads struct {
	base     tree.Frontier // covers what was pruned
	frontier tree.Frontier
	// broken means that the tree cannot match, for a reason already reported.
	broken  bool
	all     []*head
	waiting []*head // by size
}

func (c *chain) expect(h *head) {
	c.all, c.waiting = append(c.all, h), append(c.waiting, h)
	slices.SortFunc(c.waiting, func(a, b *head) int { return cmp.Compare(a.Size, b.Size) })
}

func (c *chain) expectKept(checkpoints [][]byte, public *keys.Public) error {
	for _, signed := range checkpoints {
		kept, err := tree.OpenCheckpoint(tree.NormalizeText(signed), public.Identity)
		switch {
		case errors.Is(err, tree.ErrNotSigned):
			c.report.add(Finding{Code: "bad_checkpoint", Message: fmt.Sprintf(
				"the kept checkpoint is %v; either it is the wrong file, or the log was replaced", err)})
		case err != nil:
			return fmt.Errorf("the kept checkpoint is %w", err)
		default:
			c.expect(&head{Checkpoint: kept})
		}
	}
	return nil
}

// startTree takes up the tree after the leaves that base covers.
func (c *chain) startTree(base tree.Frontier) {
	c.base, c.frontier = base, base.Clone()
	for len(c.waiting) > 0 && c.waiting[0].Size < base.Size() {
		h := c.waiting[0]
		c.waiting = c.waiting[1:]
		if h.title != "" {
			continue // the witness may have cosigned a newer one
		}
		finding := Finding{Kind: Unchecked, Code: "checkpoint_too_old", File: h.file, Message: fmt.Sprintf(
			"%s covers %d records, and all before seq %d were pruned, so it cannot be linked to this log; use a newer one",
			h.name(), h.Size, base.Size())}
		c.report.add(finding)
	}
	c.compareHeads()
}

func (c *chain) grow(seq int64, leaf tree.Hash) {
	if c.broken || seq < c.base.Size() {
		return
	}
	c.frontier.Push(leaf)
	c.frontier.Finished = c.frontier.Finished[:0]
	c.compareHeads()
}

func (c *chain) compareHeads() {
	for len(c.waiting) > 0 && c.waiting[0].Size == c.frontier.Size() {
		h := c.waiting[0]
		c.waiting = c.waiting[1:]
		if h.matched = h.Root == c.frontier.Root(); !h.matched {
			c.report.add(Finding{Code: "checkpoint_mismatch", File: h.file, Seqs: seqs(min(c.base.Size(), h.Size-1), h.Size-1),
				Message: "these are not the records that " + h.name() + " was signed over"})
		}
	}
}

// checkEnd looks for signed statements about records beyond the last one.
func (c *chain) checkEnd() {
	for _, h := range c.all {
		if h.Size > c.reached {
			c.report.add(Finding{Code: "truncated", File: h.file, Seqs: seqs(c.reached, h.Size-1),
				Message: fmt.Sprintf("missing from the end: %s covers %d records", h.name(), h.Size)})
		}
	}
	for _, copied := range c.copies {
		if copied.seq >= c.reached {
			c.found("truncated", copied.at, seqs(c.reached, copied.seq), "missing from the end: this is a copy of a later record")
			break
		}
	}
}
