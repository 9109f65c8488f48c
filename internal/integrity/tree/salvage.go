package tree

import (
	"cmp"
	"errors"
	"io"
	"iter"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/record"
)

// ErrUnreachable reports that the lines and the hints together do not give the signed root.
var ErrUnreachable = errors.New("the signed root cannot be rebuilt")

// A Link is what the tree and the chain need of a line.
type Link struct {
	Seq            int64
	Hash, Previous record.Hash
}

// Hints are unverified hashes, which may stand in for lines that are damaged or gone.
type Hints struct {
	File  io.ReaderAt // the tree file, or nil
	Edges []Frontier  // of the tree at any sizes
}

// Range returns the leaves under the node.
func (n Node) Range() record.Range {
	return record.Range{First: n.Index << n.Level, Last: (n.Index+1)<<n.Level - 1}
}

// Salvage rebuilds a checkpoint's root from lines of which some are wrong or missing.
// links must rise by seq. It returns the holes, in order: the subtrees for which it took
// a hint, or the next line's prev_hash. Their hashes are proven, and so is every line
// outside them.
//
// It cannot know which hash is right until it reaches the root, so it carries the few
// likeliest values of each node upwards.
func Salvage(checkpoint Checkpoint, links iter.Seq2[Link, error], hints Hints) (holes []Node, err error) {
	next, stop := iter.Pull2(links)
	defer stop()
	s := salvager{Hints: hints, next: next}
	var guesses []guess
	if checkpoint.Size > 0 {
		guesses = s.guesses(0, checkpoint.Size, &checkpoint.Root)
	}
	switch {
	case s.err != nil:
		return nil, s.err
	case len(guesses) == 0 || guesses[0].hash != checkpoint.Root:
		return nil, ErrUnreachable
	}
	return guesses[0].holes, nil
}

// A guess is a possible value of a node.
type guess struct {
	hash  Hash
	holes []Node
	cost  int // how many unlikely choices led to it
}

type salvager struct {
	Hints
	next  func() (Link, error, bool)
	ahead []Link // the next few
	err   error
}

// seek drops the links before seq, and reads far enough ahead to judge the leaf at seq.
func (s *salvager) seek(seq int64) {
	const lookAhead = 3
	s.ahead = slices.DeleteFunc(s.ahead, func(l Link) bool { return l.Seq < seq })
	for len(s.ahead) < lookAhead && s.err == nil {
		link, err, ok := s.next()
		s.err = err
		if !ok {
			return
		}
		if link.Seq >= seq {
			s.ahead = append(s.ahead, link)
		}
	}
}

func (s *salvager) link(seq int64) *Link {
	if at := slices.IndexFunc(s.ahead, func(l Link) bool { return l.Seq == seq }); at >= 0 {
		return &s.ahead[at]
	}
	return nil
}

// guesses returns the possible roots of the leaves in [from, to). If signed is not nil,
// and is one of them, it is the only one.
func (s *salvager) guesses(from, to int64, signed *Hash) []guess {
	const maxGuesses = 16
	s.seek(from)
	if s.err != nil {
		return nil
	}
	hinted := s.hinted(from, to)
	noLines := len(s.ahead) == 0 || s.ahead[0].Seq > to
	var found []guess
	switch {
	case noLines && len(hinted) > 0:
	case to-from == 1:
		found = s.leaf(from)
	default:
		middle := from + 1<<(bits.Len64(uint64(to-from-1))-1)
		found = combine(s.guesses(from, middle, nil), s.guesses(middle, to, nil))
	}
	for i, g := range found {
		if signed != nil && g.hash == *signed || signed == nil && slices.ContainsFunc(hinted, g.equals) {
			return found[i : i+1]
		}
	}
	slices.SortStableFunc(found, func(a, b guess) int { return cmp.Compare(a.cost, b.cost) })
	found = append(found[:min(len(found), maxGuesses)], hinted...)
	if signed != nil {
		return slices.DeleteFunc(found, func(g guess) bool { return g.hash != *signed })
	}
	return found
}

func (g guess) equals(other guess) bool { return g.hash == other.hash }

func combine(left, right []guess) []guess {
	both := make([]guess, 0, len(left)*len(right))
	for _, l := range left {
		for _, r := range right {
			both = append(both, guess{tlog.NodeHash(l.hash, r.hash), slices.Concat(l.holes, r.holes), l.cost + r.cost})
		}
	}
	return both
}

// hinted returns what the hints say of the leaves in [from, to).
func (s *salvager) hinted(from, to int64) (found []guess) {
	if bits.OnesCount64(uint64(to-from)) != 1 {
		return nil
	}
	level := bits.TrailingZeros64(uint64(to - from))
	add := func(hash Hash, ok bool) {
		if ok && !slices.ContainsFunc(found, guess{hash: hash}.equals) {
			found = append(found, guess{hash, []Node{{level, from >> level, hash}}, 1})
		}
	}
	for i := range s.Edges {
		add(s.Edges[i].subtree(level, from>>level))
	}
	add(ReadNode(s.File, level, from>>level))
	return found
}

// leaf returns the hash of the line at seq, and the one that the next line names. If they
// differ, the second is the likelier when the line after that vouches for the next.
func (s *salvager) leaf(seq int64) (found []guess) {
	own, next := s.link(seq), s.link(seq+1)
	if own != nil {
		found = append(found, guess{hash: Leaf(&own.Hash)})
	}
	if next == nil || own != nil && own.Hash == next.Previous {
		return found
	}
	named := guess{hash: Leaf(&next.Previous)}
	named.holes = []Node{{Index: seq, Hash: named.hash}}
	if after := s.link(seq + 2); own != nil && after != nil && after.Previous == next.Hash {
		found[0].cost = 1
	} else if own != nil {
		named.cost = 1
	}
	return append(found, named)
}
