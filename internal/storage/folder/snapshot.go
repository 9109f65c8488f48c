package folder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Snapshot is a log as of one signed checkpoint.
type Snapshot struct {
	FS         fs.FS
	Extent     segment.Extent // reaches at least as far as Checkpoint, in a sound log
	Checkpoint tree.Checkpoint
	History    *keys.History
}

// ReadSnapshot reads and verifies a folder's checkpoint, and the key rotations
// that it covers. It asks for the extent last, since a writer moves that first.
func ReadSnapshot(fsys fs.FS, extent func() (segment.Extent, <-chan struct{}, error)) (s Snapshot, err error) {
	s.FS = fsys
	public, err := ReadPublic(fsys)
	if err != nil {
		return s, err
	}
	if s.Checkpoint, err = ReadCheckpoint(fsys, public); err != nil {
		return s, err
	}
	if s.History, err = ReadHistory(fsys, public); err != nil {
		return s, err
	}
	s.History.Handovers = s.History.Handovers[:s.History.VersionAt(s.Checkpoint.Size)-1]
	s.Extent, _, err = extent()
	return s, err
}

// FrontierAt returns the tree of the first size records, checked against the checkpoint.
func (s *Snapshot) FrontierAt(size int64) (tree.Frontier, error) {
	return FrontierAt(s.FS, s.Extent, s.Checkpoint, size)
}

// WalkKept is [Snapshot.Walk] from the oldest record that was not pruned.
func (s *Snapshot) WalkKept(ctx context.Context, end int64, visit func(*Row) error) (tree.Frontier, error) {
	base, err := Base(s.FS)
	if err != nil {
		return base, err
	}
	if end <= base.Size() {
		return base, errors.New("an earlier pruning is not finished; the next writer to open the log finishes it")
	}
	return s.Walk(ctx, base, end, visit)
}

// Walk visits the records that follow the tree from, up to end, and returns the
// tree with them. They are verified only once it returns nil, so visit must
// neither hand out nor destroy anything. A changed record gives [ErrMismatch].
func (s *Snapshot) Walk(ctx context.Context, from tree.Frontier, end int64, visit func(*Row) error) (tree.Frontier, error) {
	return s.WalkCopy(ctx, s.FS, from, end, visit)
}

// WalkCopy is [Snapshot.Walk] over the segments in another folder. It proves
// that they hold this log's records.
func (s *Snapshot) WalkCopy(ctx context.Context, copied fs.FS, from tree.Frontier, end int64, visit func(*Row) error) (tree.Frontier, error) {
	mismatch := fmt.Errorf("%w; run auditseal repair", ErrMismatch)
	frontier := from.Clone()
	handovers := s.History.Handovers[s.History.VersionAt(from.Size())-1:]
	err := Walk(ctx, copied, s.Extent, from.Size(), end, func(row *Row) (bool, error) {
		row.Rotation = len(handovers) > 0 && handovers[0].Seq == row.Seq
		if row.Rotation {
			if handovers[0].Root != frontier.Root() || !bytes.Equal(handovers[0].Line, row.Line) {
				return false, mismatch
			}
			handovers = handovers[1:]
		}
		frontier.Push(row.Leaf)
		frontier.Finished = frontier.Finished[:0]
		return true, visit(row)
	})
	if err != nil {
		return frontier, err
	}
	signed := s.Checkpoint.Root
	if end != s.Checkpoint.Size {
		prefix, err := s.FrontierAt(end)
		if errors.Is(err, ErrMismatch) {
			return frontier, mismatch
		} else if err != nil {
			return frontier, err
		}
		signed = prefix.Root()
	}
	if frontier.Size() != end || frontier.Root() != signed {
		return frontier, mismatch
	}
	return frontier, nil
}
