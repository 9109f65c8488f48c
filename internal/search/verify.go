package search

import (
	"crypto/sha256"
	"encoding/hex"
	"io/fs"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A scannedLine is one line of a block that the index does not vouch for.
type scannedLine struct {
	line.Ends
	wellFormed, wanted, genuine bool
}

// A verifier checks blocks of one segment, in any order and on several goroutines.
//
// A line is genuine if it is validly signed, or if a genuine line names its hash. So the check
// runs backwards from a signature, which for the end of a block may lie some blocks further on.
// Where the chain is broken, it picks up again from the signed tree.
type verifier struct {
	file   *segment.File
	keys   *folder.Keyring
	log    fs.FS
	extent segment.Extent
	// treeOnly says that the segment may be of another copy of the log, whose signatures are valid too.
	treeOnly bool

	mu     sync.Mutex
	starts map[int]link // by block, for its first line
}

// A link is what a genuine line says of the line before it. The zero link says nothing.
type link struct {
	seq      int64 // of the genuine line
	previous record.Hash
}

func linkOf(ends *line.Ends) link {
	l := link{seq: ends.Seq}
	_, _ = hex.Decode(l.previous[:], ends.Previous) // a malformed one names no line
	return l
}

// verify marks the genuine ones among the last lines of block n, which are all if whole is set.
func (v *verifier) verify(n int, lines []scannedLine, whole bool) {
	var next link
	if last := &lines[len(lines)-1]; !v.treeOnly && (!last.wellFormed || last.Key == 0) {
		next = v.startOf(n + 1)
	}
	mayAskTree := true // once for each break, since it is slow
	for i := range slices.Backward(lines) {
		l := &lines[i]
		if !l.wellFormed {
			mayAskTree = true
			continue
		}
		hash := record.Hash(sha256.Sum256(l.Line))
		switch {
		case next.seq == l.Seq+1:
			l.genuine, mayAskTree = next.previous == hash, true
		case l.Key != 0 && !v.treeOnly && v.keys.Check(&l.Ends) == nil:
			l.genuine = true
		case mayAskTree:
			// If only this line is wrong, the tree may still hold the one before.
			l.genuine, mayAskTree = v.isInTree(l.Seq, hash), l.Key != 0 && i == len(lines)-1
		}
		if l.genuine {
			next = linkOf(&l.Ends)
		}
	}
	if whole && lines[0].genuine {
		v.mu.Lock()
		v.remember(n, next)
		v.mu.Unlock()
	}
}

func (v *verifier) remember(n int, start link) {
	if v.starts == nil {
		v.starts = map[int]link{}
	}
	v.starts[n] = start
}

// startOf returns the link of the first line from block n on, if a chain leads from that line
// to a valid signature.
func (v *verifier) startOf(n int) link {
	v.mu.Lock()
	defer v.mu.Unlock()
	block := borrowBlock()
	defer blockPool.Put(block)
	var starts []link // of the blocks from n on
	var last link     // what the next line must say
	var ends line.Ends
	sound := false
walk:
	for at := n; ; at++ {
		if known, ok := v.starts[at]; ok {
			starts, sound = append(starts, known), known.seq != 0 && (last.seq == 0 || known == last)
			break
		}
		if at >= v.file.BlockCount() || v.file.Read(at, block) != nil {
			break
		}
		starts = append(starts, last) // which the first line must agree with
		for stored := range line.Each(block.Data) {
			if !ends.Scan(stored) || last.seq != 0 && linkOf(&ends) != last {
				break walk
			}
			for i := 0; last.seq == 0 && i < len(starts); i++ { // the first line, perhaps after empty blocks
				starts[i] = linkOf(&ends)
			}
			if ends.Key != 0 {
				sound = v.keys.Check(&ends) == nil
				break walk
			}
			last = link{ends.Seq + 1, sha256.Sum256(stored)}
		}
	}
	for i, start := range starts {
		if start.seq == 0 { // an empty block
			start = starts[len(starts)-1]
		}
		if !sound {
			start = link{}
		}
		if _, known := v.starts[n+i]; !known {
			v.remember(n+i, start)
		}
	}
	return v.starts[n]
}

// isInTree reports whether the checkpoint's tree holds a line. For each of its neighbours it
// takes the hash that the following line names, so that an altered one is no obstacle.
func (v *verifier) isInTree(seq int64, hash record.Hash) bool {
	public, err := v.keys.Public()
	if err != nil {
		return false
	}
	checkpoint, err := folder.ReadCheckpoint(v.log, public)
	if err != nil || seq >= checkpoint.Size {
		return false
	}
	t, err := folder.OpenTree(v.log, v.extent)
	if err != nil {
		return false
	}
	defer t.Close()
	if t.Nodes.File == nil && checkpoint.Size > maxLeaves {
		return false
	}
	cursor := segment.NewCursor(v.log)
	defer cursor.Close()
	ownLeaf := t.Nodes.Leaf
	t.Nodes.Leaf = func(seq int64) (tree.Hash, error) {
		var ends line.Ends
		if following, err := cursor.Line(seq+1, v.extent); err == nil && ends.Scan(following) {
			named := linkOf(&ends).previous
			return tree.Leaf(&named), nil
		}
		return ownLeaf(seq)
	}
	_, err = tree.Prove(&t.Nodes, checkpoint, seq, hash)
	return err == nil
}

// maxLeaves is the size up to which a tree is computed from the records if its nodes are not stored.
const maxLeaves = 1 << 14
