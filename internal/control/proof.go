package control

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Checkpoint returns one that covers all that a log shows: this one, or one of its mirrors.
func (l *Log) Checkpoint(ctx context.Context, log search.Source) (tree.Checkpoint, error) {
	if l.store == nil {
		return tree.Checkpoint{}, engine.ErrDisabled
	}
	if log.Log == l.ID() {
		return l.store.Checkpoint(ctx)
	}
	l.SaveMirrors()
	public, err := folder.ReadPublic(log.FS)
	if err != nil {
		return tree.Checkpoint{}, err
	}
	return folder.ReadCheckpoint(log.FS, public)
}

func (l *Log) openTree(ctx context.Context, log search.Source) (*folder.Tree, tree.Checkpoint, error) {
	checkpoint, err := l.Checkpoint(ctx, log)
	if err != nil {
		return nil, checkpoint, err
	}
	extent, _, err := log.Extent()
	if err != nil {
		return nil, checkpoint, err
	}
	hashes, err := folder.OpenTree(log.FS, extent)
	return hashes, checkpoint, err
}

// VerifyHits checks lines against a log's checkpoint, which it returns. For each line the
// result is nil, [folder.ErrMismatch], or why no proof could be made.
func (l *Log) VerifyHits(ctx context.Context, log search.Source, lines []search.Hit) (tree.Checkpoint, []error, error) {
	hashes, checkpoint, err := l.openTree(ctx, log)
	if err != nil {
		return checkpoint, nil, err
	}
	defer hashes.Close()
	verdicts := make([]error, len(lines))
	for i, hit := range lines {
		if err := ctx.Err(); err != nil {
			return checkpoint, nil, err
		}
		verdicts[i] = folder.ErrMismatch
		if hit.Seq >= 0 && hit.Seq < checkpoint.Size {
			if proof, err := hashes.Prove(checkpoint, hit.Seq); err != nil || proof.Check(sha256.Sum256(hit.Line)) == nil {
				verdicts[i] = err
			}
		}
	}
	return checkpoint, verdicts, nil
}

// Prove returns the proof that the record at seq is in a log's checkpoint.
func (l *Log) Prove(ctx context.Context, log search.Source, seq int64) (tree.Proof, error) {
	hashes, checkpoint, err := l.openTree(ctx, log)
	if err != nil {
		return tree.Proof{}, err
	}
	defer hashes.Close()
	if seq < 0 || seq >= checkpoint.Size {
		return tree.Proof{}, fmt.Errorf("there is no record at seq %d; the last is %d", seq, checkpoint.Size-1)
	}
	return hashes.Prove(checkpoint, seq)
}
