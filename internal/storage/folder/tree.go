package folder

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A Tree gives the hashes of a folder's Merkle tree, from the tree file where
// that has them, and otherwise from the records.
type Tree struct {
	Nodes  tree.Nodes
	fsys   fs.FS
	extent segment.Extent
	cursor *segment.Cursor
	file   fs.File
}

// OpenTree opens the tree of the records within extent.
func OpenTree(fsys fs.FS, extent segment.Extent) (*Tree, error) {
	t := &Tree{fsys: fsys, extent: extent, cursor: segment.NewCursor(fsys)}
	t.Nodes = tree.Nodes{Edge: headEdge(fsys), Leaf: t.leaf}
	if _, err := t.loadBase(); err != nil {
		return nil, err
	}
	if file, err := fsys.Open(TreeFile); err == nil {
		t.file = file
		t.Nodes.File, _ = file.(io.ReaderAt)
	}
	return t, nil
}

// headEdge returns the frontier in the policy head, unverified like the tree file, or a zero one.
func headEdge(fsys fs.FS) tree.Frontier {
	var head struct {
		Size     int64      `json:"size"`
		Subtrees [][32]byte `json:"subtrees"`
	}
	signed, _ := fs.ReadFile(fsys, PolicyHead) // what cannot be read does not parse
	if lines := bytes.SplitN(signed, []byte("\n"), 3); len(lines) < 3 || json.Unmarshal(lines[1], &head) != nil {
		return tree.Frontier{}
	}
	edge, _ := tree.NewFrontier(head.Size, head.Subtrees) // zero if it is malformed
	return edge
}

// loadBase finds where the records start, and the tree of those before. It reports
// whether that place has moved since the last call.
func (t *Tree) loadBase() (moved bool, err error) {
	listing, err := segment.List(t.fsys)
	if err != nil || listing.First() == t.Nodes.First {
		return false, err
	}
	pruning, err := FindPruning(t.fsys, listing)
	if err != nil {
		return false, err
	}
	t.Nodes.First = listing.First()
	if pruned, err := system.Read[system.Pruned](pruning); err == nil {
		t.Nodes.Base, _ = tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees) // a bad base cannot reproduce the root
	}
	return true, nil
}

// Close releases the tree's files.
func (t *Tree) Close() error {
	err := t.cursor.Close()
	if t.file != nil {
		err = errors.Join(err, t.file.Close())
	}
	return err
}

// LineHash returns the hash of the line at seq, unverified.
func (t *Tree) LineHash(seq int64) (record.Hash, error) {
	stored, err := t.cursor.Line(seq, t.extent)
	return sha256.Sum256(stored), err
}

func (t *Tree) leaf(seq int64) (tree.Hash, error) {
	hash, err := t.LineHash(seq)
	return tree.Leaf(&hash), err
}

// WithFallback runs a computation that checks its result against a signed root. If
// that fails with the tree file, it runs again from the records alone.
func (t *Tree) WithFallback(compute func(*tree.Nodes) error) error {
	err := compute(&t.Nodes)
	for err != nil { // a pruning may have removed records since the tree was opened
		if moved, _ := t.loadBase(); !moved {
			break
		}
		err = compute(&t.Nodes)
	}
	if segment.IsDamage(err) && t.addLaterBase() {
		err = compute(&t.Nodes)
	}
	if err != nil && (t.Nodes.File != nil || t.Nodes.Edge.Size() > 0) {
		t.Nodes = tree.Nodes{Base: t.Nodes.Base, LaterBase: t.Nodes.LaterBase, First: t.Nodes.First, Leaf: t.leaf}
		err = compute(&t.Nodes)
	}
	return err
}

// addLaterBase reports whether the journal has a pruning that reaches further than those in use.
func (t *Tree) addLaterBase() (added bool) {
	for stored, err := range State.Lines(t.fsys, 0) {
		if err != nil || !isPruning(stored) {
			continue
		}
		pruned, err := system.Read[system.Pruned](stored)
		if err == nil && pruned.FirstSeq > max(t.Nodes.Base.Size(), t.Nodes.LaterBase.Size()) {
			t.Nodes.LaterBase, _ = tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees) // a bad base cannot reproduce the root
			added = true
		}
	}
	return added
}

// Prove returns a checked proof that the record at seq is in checkpoint's tree.
func (t *Tree) Prove(checkpoint tree.Checkpoint, seq int64) (proof tree.Proof, err error) {
	if checkpoint.Size > t.extent.End {
		return proof, fmt.Errorf("%w: it covers %d records, and the log ends after %d", ErrMismatch, checkpoint.Size, t.extent.End)
	}
	hash, err := t.LineHash(seq)
	if err != nil {
		return proof, err
	}
	err = t.WithFallback(func(nodes *tree.Nodes) (err error) {
		proof, err = tree.Prove(nodes, checkpoint, seq, hash)
		return err
	})
	switch {
	case errors.Is(err, tree.ErrNotInTree):
		return proof, ErrMismatch
	case errors.Is(err, tree.ErrPruned):
		return proof, &segment.PrunedError{Seq: seq, First: max(t.Nodes.Base.Size(), t.Nodes.First)}
	}
	return proof, err
}

// ProveConsistency returns the root that the tree had at size old, and a checked proof that
// checkpoint extends it. The error may be [tree.ErrPruned].
func (t *Tree) ProveConsistency(checkpoint tree.Checkpoint, old int64) (root tree.Hash, proof tlog.TreeProof, err error) {
	err = t.WithFallback(func(nodes *tree.Nodes) error {
		edge, err := nodes.Frontier(old)
		if err != nil {
			return err
		}
		root = edge.Root()
		proof, err = tlog.ProveTree(checkpoint.Size, old, nodes)
		if err == nil && tlog.CheckTree(proof, checkpoint.Size, checkpoint.Root, old, root) != nil {
			return ErrMismatch
		}
		return err
	})
	return root, proof, err
}

// Prove is [Tree.Prove] for a single proof.
func Prove(fsys fs.FS, extent segment.Extent, checkpoint tree.Checkpoint, seq int64) (tree.Proof, error) {
	t, err := OpenTree(fsys, extent)
	if err != nil {
		return tree.Proof{}, err
	}
	defer t.Close()
	return t.Prove(checkpoint, seq)
}

// FrontierAt returns the edge of the tree of the first size records, checked against a checkpoint that covers them.
func FrontierAt(fsys fs.FS, extent segment.Extent, checkpoint tree.Checkpoint, size int64) (frontier tree.Frontier, err error) {
	if size == 0 {
		return frontier, nil
	}
	t, err := OpenTree(fsys, extent)
	if err != nil {
		return frontier, err
	}
	defer t.Close()
	err = t.WithFallback(func(nodes *tree.Nodes) (err error) {
		if frontier, err = nodes.Frontier(size); err != nil {
			return err
		}
		proof, err := tlog.ProveTree(checkpoint.Size, size, nodes)
		if err == nil && tlog.CheckTree(proof, checkpoint.Size, checkpoint.Root, size, frontier.Root()) != nil {
			return ErrMismatch
		}
		return err
	})
	return frontier, err
}

// SaveNodes does not sync: the file is derived, and checked before it is trusted.
func SaveNodes(fsys disk.FS, nodes []tree.Node) error {
	if len(nodes) == 0 {
		return nil
	}
	if err := fsys.Mkdir(Index); err != nil {
		return err
	}
	file, err := fsys.OpenWrite(TreeFile)
	if err != nil {
		return err
	}
	return errors.Join(tree.WriteNodes(file, nodes), file.Close())
}
