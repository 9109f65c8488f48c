package mirror

import (
	"context"
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Fill adds what another copy of the log has beyond the mirror, up to that copy's checkpoint.
func (m *Mirror) Fill(ctx context.Context, other fs.FS) error {
	checkpoint, err := folder.ReadCheckpoint(other, m.public)
	if err != nil {
		return err
	}
	listing, err := segment.List(other)
	if err != nil {
		return err
	}
	if next, _ := m.Next(); next == 0 && listing.First() > 0 {
		if err := m.Seed(other, listing.First()); err != nil {
			return err
		}
	}
	next, _ := m.Next()
	extent, err := segment.Discover(other)
	if err != nil || next > checkpoint.Size {
		return err
	}
	const batchBytes = 4 << 20
	var batch []byte
	err = folder.Walk(ctx, other, extent, next, checkpoint.Size, func(row *folder.Row) (bool, error) {
		batch = append(append(batch, row.Line...), '\n')
		if row.Key == 0 || len(batch) < batchBytes {
			return true, nil
		}
		err := m.Add(batch, nil)
		batch = batch[:0]
		return true, err
	})
	if pruned, ok := errors.AsType[*segment.PrunedError](err); ok {
		return &GapError{next, pruned.First}
	} else if err != nil {
		return err
	}
	return errors.Join(m.Add(batch, checkpoint.Note), m.Save())
}
