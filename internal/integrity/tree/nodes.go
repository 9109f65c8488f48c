package tree

import (
	"errors"
	"io"

	"golang.org/x/mod/sumdb/tlog"
)

// storedLevel is the lowest level whose nodes are stored, which costs a quarter
// of a byte a record. A lower node is computed from at most 128 lines.
const storedLevel = 8

// A Node is the root of a perfect subtree of 2^Level leaves.
type Node struct {
	Level int
	Index int64
	Hash  Hash
}

// storedOffset returns a node's position in the tree file, which has tlog's layout without
// the levels below storedLevel.
func storedOffset(level int, index int64) int64 {
	return tlog.StoredHashIndex(level-storedLevel, index) * tlog.HashSize
}

// WriteNodes writes nodes to their places in the tree file. Adjacent nodes share one
// write.
func WriteNodes(file io.WriterAt, nodes []Node) error {
	var run []byte
	for i, node := range nodes {
		run = append(run, node.Hash[:]...)
		end := storedOffset(node.Level, node.Index) + tlog.HashSize
		if i+1 < len(nodes) && storedOffset(nodes[i+1].Level, nodes[i+1].Index) == end {
			continue
		}
		if _, err := file.WriteAt(run, end-int64(len(run))); err != nil {
			return err
		}
		run = run[:0]
	}
	return nil
}

// ReadNode reads a node from the tree file. It reports false if it is not there.
func ReadNode(file io.ReaderAt, level int, index int64) (hash Hash, ok bool) {
	if file == nil || level < storedLevel {
		return hash, false
	}
	n, _ := file.ReadAt(hash[:], storedOffset(level, index)) // what cannot be read is computed
	return hash, n == len(hash) && hash != Hash{}
}

// ErrPruned reports a hash that only pruned records could give.
var ErrPruned = errors.New("the records that it needs were pruned")

// Nodes finds any node of a tree. Nothing that it returns is verified: the
// caller must check the result against a signed root.
type Nodes struct {
	// File is the tree file, or nil to compute everything from the leaves.
	File io.ReaderAt
	// Base covers the pruned leaves.
	Base Frontier
	// LaterBase is that of a later pruning, or zero. It bridges the gaps between
	// segments that were copied back in.
	LaterBase Frontier
	// Edge is a recent frontier, or zero. Its small subtrees stand in for the newest leaves,
	// which no stored node covers yet, so that damage there spoils no other proof.
	Edge Frontier
	// First is the first leaf that Leaf can give.
	First int64
	Leaf  func(seq int64) (Hash, error)
	// Computed collects the nodes that File should have held.
	Computed []Node

	cache map[int64]Hash
}

// ReadHashes implements [tlog.HashReader].
func (n *Nodes) ReadHashes(indexes []int64) ([]Hash, error) {
	hashes := make([]Hash, len(indexes))
	for i, index := range indexes {
		var err error
		if hashes[i], err = n.Node(tlog.SplitStoredHashIndex(index)); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

// Node returns the root of the subtree at level and index.
func (n *Nodes) Node(level int, index int64) (Hash, error) {
	if hash, ok := n.lookup(level, index); ok {
		return hash, nil
	}
	switch {
	case (index+1)<<level <= n.First:
		return Hash{}, ErrPruned
	case level == 0:
		return n.Leaf(index)
	}
	left, err := n.Node(level-1, 2*index)
	if err != nil {
		return Hash{}, err
	}
	right, err := n.Node(level-1, 2*index+1)
	if err != nil {
		return Hash{}, err
	}
	hash := tlog.NodeHash(left, right)
	if level >= storedLevel {
		if n.cache == nil {
			n.cache = make(map[int64]Hash)
		}
		n.cache[storedOffset(level, index)] = hash
		n.Computed = append(n.Computed, Node{Level: level, Index: index, Hash: hash})
	}
	return hash, nil
}

// lookup returns a node that need not be computed.
func (n *Nodes) lookup(level int, index int64) (Hash, bool) {
	if hash, ok := n.Base.subtree(level, index); ok {
		return hash, true
	}
	if hash, ok := n.LaterBase.subtree(level, index); ok {
		return hash, true
	}
	if level < storedLevel {
		return n.Edge.subtree(level, index)
	}
	if hash, ok := n.cache[storedOffset(level, index)]; ok {
		return hash, true
	}
	return ReadNode(n.File, level, index)
}

// Frontier returns the right edge of the tree of the first size leaves.
func (n *Nodes) Frontier(size int64) (Frontier, error) {
	f := Frontier{size: size}
	for level := 62; level >= 0; level-- {
		if size>>level&1 == 1 {
			root, err := n.Node(level, size>>level-1)
			if err != nil {
				return Frontier{}, err
			}
			f.subtrees = append(f.subtrees, root)
		}
	}
	return f, nil
}
