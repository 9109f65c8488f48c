package index

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"runtime"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// read adds the records of a segment up to end. After an error the builder is of no use.
func (b *builder) read(ctx context.Context, fsys fs.FS, keys *folder.Keyring, in segmentRange, end int64) error {
	file, err := segment.Open(fsys, in.Info)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, forks := folder.ForksAt(fsys, keys, file, in.end); forks {
		return &segment.DamageError{File: file.Name, Cause: fmt.Sprintf("seq %d does not follow from its last record", in.end)}
	}
	return b.extend(ctx, file, keys, end)
}

// A reading is one call of extend. It follows the chain from the start of a block, through the
// builder's last line and the new ones, to the first signature at or after their end.
type reading struct {
	*builder
	end      int64
	ends     line.Ends
	previous record.Hash
	next     int64 // the seq after previous, or -1
	signed   bool  // ends is that signature's line
}

// extend adds the records of file up to seq end (invariant 1).
func (b *builder) extend(ctx context.Context, file *segment.File, keys *folder.Keyring, end int64) error {
	first, err := file.Find(max(b.End-1, b.First))
	if err != nil {
		return err
	}
	r := reading{builder: b, end: end, next: -1}
	b.Compressed = !file.Plain()
	for _, n := range file.Blocks(first) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := file.Read(n, &b.block); err != nil {
			return err
		}
		if !r.addBlock(n) || r.signed {
			break
		}
		runtime.Gosched() // callers who wait for a receipt go first
	}
	if !r.signed {
		return &segment.DamageError{File: file.Name, Cause: fmt.Sprintf("the chain breaks at seq %d", max(r.next, b.First))}
	}
	if err := keys.Check(&r.ends); err != nil {
		return &segment.DamageError{File: file.Name, Cause: err.Error()}
	}
	return nil
}

// addBlock takes in the block that was just read. It reports false if the chain breaks.
func (r *reading) addBlock(n int) bool {
	size, foreign := 0, false
	for stored := range line.Each(r.block.Data) {
		if !r.addLine(stored, n) {
			return false
		}
		size, foreign = size+len(stored)+1, foreign || r.ends.Seq < r.First || r.ends.Seq >= r.end
		if r.signed {
			break
		}
	}
	if n == r.lastBlock {
		var hash [sha256.Size]byte
		if !foreign && size == len(r.block.Data) {
			hash = r.block.Hash()
		}
		little.PutUint32(r.blockEnds[len(r.blockEnds)-4:], uint32(r.End-r.First))
		copy(r.blockHashes[len(r.blockHashes)-len(hash):], hash[:])
	}
	return true
}

func (r *reading) addLine(stored []byte, block int) bool {
	ends := &r.ends
	switch {
	case !ends.Scan(stored):
		return false
	case r.next < 0 && ends.Seq > max(r.End-1, r.First), r.next >= 0 && (ends.Seq != r.next || !ends.Follows(&r.previous)):
		return false
	case ends.Seq == r.End && r.End > r.First && !ends.Follows((*record.Hash)(&r.LastLine)):
		return false
	}
	r.previous, r.next, r.signed = sha256.Sum256(stored), ends.Seq+1, ends.Key != 0 && ends.Seq >= r.end-1
	if ends.Seq == r.End && r.End < r.end {
		if block != r.lastBlock {
			r.values.startBlock(int(r.Blocks))
			r.Blocks, r.lastBlock = r.Blocks+1, block
			r.blockEnds, r.blockHashes = append(r.blockEnds, make([]byte, 4)...), append(r.blockHashes, make([]byte, sha256.Size)...)
		}
		if r.End == r.First {
			_, _ = hex.Decode(r.Previous[:], ends.Previous) // a malformed one is in no signed chain
		}
		r.add(ends)
		r.LastLine = r.previous
	}
	return true
}
