package folder

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// Base returns the tree of the records that were pruned, unverified.
func Base(fsys fs.FS) (tree.Frontier, error) {
	listing, err := segment.List(fsys)
	if err != nil || listing.First() == 0 {
		return tree.Frontier{}, err
	}
	stored, err := FindPruning(fsys, listing)
	if err != nil {
		return tree.Frontier{}, err
	}
	pruned, err := system.Read[system.Pruned](stored)
	if err != nil || pruned.FirstSeq < listing.First() {
		return tree.Frontier{}, fmt.Errorf("%w: those before seq %d are gone, and were not pruned", ErrMismatch, listing.First())
	}
	return tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees)
}

// A Row is a stored line with its hashes. It is valid until the next.
type Row struct {
	line.Ends
	Hash record.Hash
	Leaf tree.Hash
	// Rotation says that it hands over to the next key. Only a [Snapshot] sets it.
	Rotation bool
}

// Walk visits the lines from seq from up to end, until visit returns false or an error.
// It verifies nothing; [Snapshot.Walk] does.
func Walk(ctx context.Context, fsys fs.FS, extent segment.Extent, from, end int64, visit func(*Row) (bool, error)) error {
	cursor := segment.NewCursor(fsys)
	defer cursor.Close()
	return WalkWith(ctx, cursor, extent, from, end, visit)
}

// WalkWith is [Walk] with the caller's cursor, which saves opening a segment for each of many short walks.
func WalkWith(ctx context.Context, cursor *segment.Cursor, extent segment.Extent, from, end int64, visit func(*Row) (bool, error)) error {
	if end > extent.End {
		return fmt.Errorf("%w: they end at seq %d", ErrMismatch, extent.End-1)
	}
	var row Row
	for seq := from; seq < end; {
		lines, err := cursor.Lines(seq, extent)
		if err != nil {
			return err
		}
		for _, stored := range lines[:min(int64(len(lines)), end-seq)] {
			row.Scan(stored) // the cursor returns only lines that pass
			row.Hash = sha256.Sum256(stored)
			row.Leaf = tree.Leaf(&row.Hash)
			if more, err := visit(&row); !more || err != nil {
				return err
			}
			seq++
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}
