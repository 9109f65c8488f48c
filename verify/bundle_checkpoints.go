package verify

import (
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// openKept verifies the kept checkpoints, and asks for the tree's root at their sizes.
func (c *bundleCheck) openKept() (all []tree.Checkpoint, err error) {
	c.roots = map[int64]*tree.Hash{}
	for _, signed := range c.opts.Checkpoints {
		switch kept, err := tree.OpenCheckpoint(pasted.Text(signed), c.history.Identity); {
		case errors.Is(err, tree.ErrNotSigned):
			c.fail("bad_checkpoint", "", "the kept checkpoint is "+err.Error())
		case err != nil:
			return nil, fmt.Errorf("the kept checkpoint is %w", err)
		default:
			all, c.roots[kept.Size] = append(all, kept), nil
		}
	}
	if c.outer != nil {
		c.roots[c.outer.checkpoint.Size] = nil
	}
	return all, nil
}

// noteRoot keeps the tree's root if a checkpoint of this size is to be compared.
func (c *rowCheck) noteRoot() {
	if _, wanted := c.roots[c.frontier.Size()]; wanted {
		c.roots[c.frontier.Size()] = new(c.frontier.Root())
	}
}

// compareKept checks the kept checkpoints. It can link only one that ends where a row or
// one of the proofs' subtrees does, since a bundle has no hashes for other sizes.
func (c *bundleCheck) compareKept(all []tree.Checkpoint) {
	for i, kept := range all {
		switch root := c.roots[kept.Size]; {
		case root == nil && slices.ContainsFunc(all[:i], func(other tree.Checkpoint) bool { return contradict(kept, other) }):
			c.report.add(forkedCheckpoints(kept.Size))
		case root == nil:
			c.report.add(Finding{Kind: Unchecked, Code: "checkpoint_too_old", Message: fmt.Sprintf(
				"the kept checkpoint covers %d records and the bundle's %d; only the log's folder can link the two", kept.Size, c.checkpoint.Size)})
		case *root != kept.Root:
			c.fail("checkpoint_mismatch", folder.Checkpoint, "this is another history than the kept checkpoint's")
		case kept.Size == c.checkpoint.Size:
			c.report.proved("the bundle's checkpoint is the one that you kept")
		default:
			c.report.proved("the bundle's checkpoint extends the one that you kept, which covers %d records", kept.Size)
		}
	}
	if c.outer == nil || c.outer.checkpoint.Log != c.checkpoint.Log {
		return
	}
	if root := c.roots[c.outer.checkpoint.Size]; root != nil && *root != c.outer.checkpoint.Root {
		c.fail("fork", folder.Checkpoint, "a fork: this is another history than that of the outer bundle's checkpoint"+forkAdvice)
	}
}
