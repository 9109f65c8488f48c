// Package tree is a log's RFC 6962 Merkle tree, with its C2SP checkpoints and
// proofs. Leaf n is the SHA-256 of line n.
//
// The writer keeps only a [Frontier]. The upper nodes are cached in the tree file, and
// [Nodes] computes the rest from the records when a proof needs them.
package tree

import (
	"crypto/sha256"
	"fmt"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/record"
)

// A Hash is a node of the tree.
type Hash = tlog.Hash

// Leaf is tlog.RecordHash of a line's hash, without the allocation.
func Leaf(line *record.Hash) Hash {
	var prefixed [1 + len(line)]byte
	copy(prefixed[1:], line[:])
	return sha256.Sum256(prefixed[:])
}

// A Frontier is the right edge of a tree: enough to give its root and to grow it.
// The zero Frontier is the empty tree.
type Frontier struct {
	size     int64
	subtrees []Hash
	// Finished collects the nodes worth storing as they are completed.
	// The owner empties it.
	Finished []Node
}

// NewFrontier resumes a tree from the roots of the perfect subtrees that cover
// its size leaves, left to right.
func NewFrontier(size int64, subtrees [][32]byte) (Frontier, error) {
	if size < 0 || len(subtrees) != bits.OnesCount64(uint64(size)) {
		return Frontier{}, fmt.Errorf("%d subtrees cannot cover %d records", len(subtrees), size)
	}
	f := Frontier{size: size}
	for _, root := range subtrees {
		f.subtrees = append(f.subtrees, root)
	}
	return f, nil
}

// Size returns the number of leaves.
func (f *Frontier) Size() int64 { return f.size }

// Subtrees returns what [NewFrontier] takes.
func (f *Frontier) Subtrees() [][32]byte {
	roots := make([][32]byte, len(f.subtrees))
	for i, root := range f.subtrees {
		roots[i] = root
	}
	return roots
}

// Clone returns an independent copy of f, without Finished.
func (f *Frontier) Clone() Frontier {
	return Frontier{size: f.size, subtrees: slices.Clone(f.subtrees)}
}

// Push adds a leaf.
func (f *Frontier) Push(leaf Hash) {
	for level, index := 1, f.size; index&1 == 1; level, index = level+1, index>>1 {
		last := len(f.subtrees) - 1
		leaf, f.subtrees = tlog.NodeHash(f.subtrees[last], leaf), f.subtrees[:last]
		if level >= storedLevel {
			f.Finished = append(f.Finished, Node{Level: level, Index: index >> 1, Hash: leaf})
		}
	}
	f.subtrees = append(f.subtrees, leaf)
	f.size++
}

// Root returns the tree's root.
func (f *Frontier) Root() Hash {
	if f.size == 0 {
		return sha256.Sum256(nil)
	}
	root := f.subtrees[len(f.subtrees)-1]
	for i := len(f.subtrees) - 2; i >= 0; i-- {
		root = tlog.NodeHash(f.subtrees[i], root)
	}
	return root
}

// subtree returns the root of the subtree at level and index, if f has it.
func (f *Frontier) subtree(level int, index int64) (Hash, bool) {
	if f.size>>level != index+1 || index&1 == 1 {
		return Hash{}, false
	}
	return f.subtrees[bits.OnesCount64(uint64(index))], true
}

// PushSubtree adds the 2^level leaves under root. The size must be a multiple of that.
func (f *Frontier) PushSubtree(level int, root Hash) {
	for index := f.size >> level; index&1 == 1; index >>= 1 {
		last := len(f.subtrees) - 1
		root, f.subtrees = tlog.NodeHash(f.subtrees[last], root), f.subtrees[:last]
	}
	f.subtrees = append(f.subtrees, root)
	f.size += 1 << level
}

// StoredNodes returns those of the frontier's subtrees that the tree file has a place for.
func (f *Frontier) StoredNodes() (nodes []Node) {
	for level := 62; level >= storedLevel; level-- {
		if f.size>>level&1 == 1 {
			nodes = append(nodes, Node{Level: level, Index: f.size>>level - 1, Hash: f.subtrees[len(nodes)]})
		}
	}
	return nodes
}
