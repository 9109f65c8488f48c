package tree_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/record"
)

func TestSalvageLeavesOutAsLittleAsTheHashesAllow(t *testing.T) {
	const size = 1100
	var links []tree.Link
	var frontier tree.Frontier
	var previous record.Hash
	for seq := range int64(size) {
		link := tree.Link{Seq: seq, Hash: sha256.Sum256(fmt.Append(nil, seq)), Previous: previous}
		links, previous = append(links, link), link.Hash
		frontier.Push(tree.Leaf(&link.Hash))
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "tree"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if err := tree.WriteNodes(file, frontier.Finished); err != nil {
		t.Fatal(err)
	}
	change := func(seqs ...int) func([]tree.Link) []tree.Link {
		return func(l []tree.Link) []tree.Link {
			for _, seq := range seqs {
				l[seq].Hash[0]++
			}
			return l
		}
	}
	drop := func(from, to int) func([]tree.Link) []tree.Link {
		return func(l []tree.Link) []tree.Link { return slices.Delete(l, from, to) }
	}
	stored := tree.Hints{File: file}
	for name, c := range map[string]struct {
		harm  func([]tree.Link) []tree.Link
		hints tree.Hints
		want  string
	}{
		"nothing":            {change(), tree.Hints{}, "[]"},
		"lines changed":      {change(0, 7, 8, 20, 30, 40, 50, 700), tree.Hints{}, "[seq 0 seq 7 seq 8 seq 20 seq 30 seq 40 seq 50 seq 700]"},
		"a line dropped":     {drop(300, 301), stored, "[seq 300]"},
		"a run dropped":      {drop(300, 513), stored, "[seq 256 to 511 seq 512]"},
		"only an edge":       {drop(1030, 1040), tree.Hints{Edges: []tree.Frontier{frontier}}, "[seq 1024 to 1087]"},
		"a run and no hints": {drop(300, 310), tree.Hints{}, "unreachable"},
		"the last changed":   {change(size - 1), stored, "unreachable"},
		"prev_hash changed": {func(l []tree.Link) []tree.Link {
			l[9].Previous[0]++
			return change(9)(l)
		}, tree.Hints{}, "[seq 9]"},
		"chained again": {func(l []tree.Link) []tree.Link {
			l[601].Previous[0]++
			return change(600, 601)(l)
		}, stored, "[seq 512 to 767]"},
	} {
		harmed := c.harm(slices.Clone(links))
		holes, err := tree.Salvage(tree.Checkpoint{Size: size, Root: frontier.Root()}, func(yield func(tree.Link, error) bool) {
			for i := 0; i < len(harmed) && yield(harmed[i], nil); i++ {
				continue
			}
		}, c.hints)
		var ranges []record.Range
		for _, hole := range holes {
			ranges = append(ranges, hole.Range())
		}
		got := fmt.Sprint(ranges)
		if errors.Is(err, tree.ErrUnreachable) {
			got = "unreachable"
		}
		if got != c.want {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c.want)
		}
	}
}
