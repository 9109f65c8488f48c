package witness

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A conflictError says how a witness's tree contradicts the log.
type conflictError string

func (c conflictError) Error() string { return string(c) }

func largerTree(theirs, ours int64) error {
	return conflictError(fmt.Sprintf("it has cosigned %d records, and the log has only %d", theirs, ours))
}

func otherTree(size int64) error {
	return conflictError(fmt.Sprintf("the first %d records are not the ones that it has cosigned", size))
}

// requestCosignature returns the newest checkpoint with the witness's verified cosignature.
func (f *follower) requestCosignature(ctx context.Context) (cosign.Checkpoint, error) {
	newest, err := f.log.Store.Checkpoint(ctx)
	if err != nil {
		return cosign.Checkpoint{}, fmt.Errorf("renew the checkpoint: %w", err)
	}
	extent, _ := f.log.Store.Extent()
	hashes, err := folder.OpenTree(f.log.Files, extent)
	if err != nil {
		return cosign.Checkpoint{}, err
	}
	defer hashes.Close()

	request := protocol.Request{Checkpoint: newest.Note}
	var contradiction error
	if f.cosigned.Size > newest.Size {
		contradiction = largerTree(f.cosigned.Size, newest.Size)
	} else if f.cosigned.Size > 0 {
		root, proof, err := hashes.ProveConsistency(newest, f.cosigned.Size)
		switch {
		case errors.Is(err, tree.ErrPruned): // the witness was forgotten, and may have started afresh
		case err != nil:
			return cosign.Checkpoint{}, err
		case root != f.cosigned.Root:
			contradiction = otherTree(f.cosigned.Size)
			fallthrough
		default:
			request.Old, request.Proof = f.cosigned.Size, proof
		}
	}
	// A contradicted checkpoint is sent too, so that the witness has the evidence.
	// If it cosigns anyway it has lost its state, and the folder's older cosignature must stay.
	cosigned, err := f.negotiate(ctx, hashes, newest, request)
	if contradiction != nil && !errors.Is(err, context.Canceled) {
		return cosign.Checkpoint{}, contradiction
	}
	return cosigned, err
}

// negotiate sends a request, and sends it again from the size that the witness says it
// has, a few times at most. Every proof has been checked here, so a witness that
// refuses one has a different tree.
func (f *follower) negotiate(ctx context.Context, hashes *folder.Tree, newest tree.Checkpoint, request protocol.Request) (none cosign.Checkpoint, _ error) {
	const maxRounds = 3 // a stale size, and then a request of ours that arrived late
	for range maxRounds {
		lines, err := f.remote.Add(ctx, request)
		if err == nil {
			return f.accept(newest, lines)
		}
		refusal, refused := errors.AsType[*protocol.Refusal](err)
		if !refused {
			return none, err
		}
		size, hasSize := refusal.Size()
		switch {
		case hasSize && size > newest.Size:
			return none, largerTree(size, newest.Size)
		case hasSize && size != request.Old:
		case refusal.Status == http.StatusConflict && request.Old == newest.Size,
			refusal.Status == http.StatusUnprocessableEntity && request.Old > 0:
			return none, otherTree(request.Old)
		case refusal.Status == http.StatusNotFound, refusal.Status == http.StatusForbidden:
			return none, fmt.Errorf("%w; check the url, and that its operator has this log's log.pub", err)
		default:
			return none, err
		}
		if size < f.cosigned.Size && !f.failing {
			f.log.Logger.Warn("auditseal: a witness has forgotten checkpoints that it cosigned", "witness", f.key.Name(), "size", size, "cosigned", f.cosigned.Size)
		}
		request.Old, request.Proof = size, nil
		if size > 0 {
			_, request.Proof, err = hashes.ProveConsistency(newest, size)
			if errors.Is(err, tree.ErrPruned) {
				return none, fmt.Errorf("it stands at %d records, and those that would link that to the log were pruned; only a witness that starts afresh can follow", size)
			} else if err != nil {
				return none, err
			}
		}
	}
	return none, errors.New("it names another size in every answer")
}

// accept keeps, of the lines that the witness sent, only its own valid cosignature.
func (f *follower) accept(newest tree.Checkpoint, lines []byte) (cosign.Checkpoint, error) {
	cosigned, err := f.key.Open(slices.Concat(newest.Note, lines))
	if err == nil {
		// Opened again, since an answer with an empty line could have changed the text.
		cosigned, err = f.key.Open(slices.Concat(newest.Note, []byte(cosign.Line(cosigned.Signature))))
	}
	if err != nil {
		return cosign.Checkpoint{}, fmt.Errorf("its answer is %w; check the url and the key", err)
	}
	return cosigned, nil
}
