package tree_test

import (
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/record"
)

func lineHash(seq int64) record.Hash { return sha256.Sum256(strconv.AppendInt(nil, seq, 10)) }

func leaf(seq int64) (tree.Hash, error) {
	hash := lineHash(seq)
	return tree.Leaf(&hash), nil
}

// An oracle is the same tree, kept by tlog.
type oracle []tlog.Hash

func (o oracle) ReadHashes(indexes []int64) (hashes []tlog.Hash, err error) {
	for _, index := range indexes {
		hashes = append(hashes, o[index])
	}
	return hashes, nil
}

func grow(t *testing.T, size int64) (frontier tree.Frontier, o oracle) {
	for seq := range size {
		hash := lineHash(seq)
		stored, err := tlog.StoredHashes(seq, hash[:], o)
		logtest.Check(t, err)
		o = append(o, stored...)
		frontier.Push(tree.Leaf(&hash))
		if root, err := tlog.TreeHash(seq+1, o); err != nil || root != frontier.Root() {
			t.Fatalf("the root of %d leaves differs: %v", seq+1, err)
		}
	}
	return frontier, o
}

func TestProofsAgreeWithTlog(t *testing.T) {
	const size = 1300
	frontier, o := grow(t, size)
	file, err := os.Create(filepath.Join(t.TempDir(), "tree"))
	logtest.Check(t, err)
	defer file.Close()
	logtest.Check(t, tree.WriteNodes(file, frontier.Finished))
	read := 0
	for seq := int64(0); seq < size; seq += 7 {
		read = 0
		nodes := tree.Nodes{File: file, Leaf: func(seq int64) (tree.Hash, error) { read++; return leaf(seq) }}
		proof, err := tree.Prove(&nodes, tree.Checkpoint{Size: size, Root: frontier.Root()}, seq, lineHash(seq))
		if want, _ := tlog.ProveRecord(size, seq, o); err != nil || !slices.Equal(proof.Path, want) || read > 255+size%256 {
			t.Fatalf("seq %d: %v, after reading %d leaves", seq, err, read)
		}
		for i := range proof.Path {
			proof.Path[i][0] ^= 1
			if proof.Check(lineHash(seq)) == nil {
				t.Fatalf("seq %d: hash %d of the proof does not matter", seq, i)
			}
			proof.Path[i][0] ^= 1
		}
	}
}

func TestPrunedTreeStillProves(t *testing.T) {
	const size = 37
	whole, _ := grow(t, size)
	for first := int64(1); first < size; first++ {
		pruned, _ := grow(t, first)
		base, err := tree.NewFrontier(first, pruned.Subtrees())
		logtest.Check(t, err)
		nodes := tree.Nodes{Base: base, First: first, Leaf: leaf}
		for seq := first; seq < size; seq++ {
			if _, err := tree.Prove(&nodes, tree.Checkpoint{Size: size, Root: whole.Root()}, seq, lineHash(seq)); err != nil {
				t.Fatalf("seq %d of a log that starts at %d: %v", seq, first, err)
			}
		}
		if _, err := nodes.Node(0, 0); first > 1 && !errors.Is(err, tree.ErrPruned) {
			t.Fatalf("a pruned leaf gives %v", err)
		}
	}
}

var frozen = os.DirFS("../../../testdata/v1")

func FuzzOpenCheckpoint(f *testing.F) {
	public, err := folder.ReadPublic(frozen)
	logtest.Check(f, err)
	genuine, err := folder.ReadCheckpoint(frozen, public)
	logtest.Check(f, err)
	f.Add(genuine.Note)
	f.Fuzz(func(t *testing.T, text []byte) {
		if c, err := tree.OpenCheckpoint(pasted.Text(text), public.Identity); err == nil && (c.Size != genuine.Size || c.Root != genuine.Root) {
			t.Fatalf("%q is accepted", text)
		}
		if c, err := tree.ParseCheckpoint(string(text)); err == nil && c.Size < 0 {
			t.Fatalf("%q has a negative size", text)
		}
	})
}

func FuzzOpenProof(f *testing.F) {
	public, err := folder.ReadPublic(frozen)
	logtest.Check(f, err)
	checkpoint, err := folder.ReadCheckpoint(frozen, public)
	logtest.Check(f, err)
	extent, err := segment.Discover(frozen)
	logtest.Check(f, err)
	genuine, err := folder.Prove(frozen, extent, checkpoint, 5)
	logtest.Check(f, err)
	hash := logtest.Records(f, frozen)[5].Hash()
	f.Add(genuine.Text())
	f.Fuzz(func(t *testing.T, text []byte) {
		proof, err := tree.OpenProof(text, public.Identity, hash)
		if err == nil && (proof.Seq != 5 || !slices.Equal(proof.Path, genuine.Path)) || err != nil && slices.Equal(text, genuine.Text()) {
			t.Fatalf("%q gives %v", text, err)
		}
	})
}
