package policy

import (
	"context"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// ReadPredecessors returns the predecessors that a folder's signed records name. For a log
// that has none, it reads no record.
func ReadPredecessors(ctx context.Context, fsys fs.FS) ([]system.Predecessor, error) {
	if _, err := fs.Stat(fsys, folder.Predecessors); err != nil && len(Peek(fsys).Predecessors) == 0 {
		return nil, nil
	}
	state, err := Read(ctx, fsys)
	if err != nil {
		return nil, err
	}
	return state.Predecessors, nil
}

// PrunedBefore returns the seq before which the signed pruning records in a journal let all
// records go. Those from seq end on do not count.
func PrunedBefore(fsys fs.FS, history *keys.History, end int64) (firstKept int64) {
	for ends, err := range folder.State.Records(fsys, history) {
		if err == nil && ends.Seq < end && system.Is[system.Pruned](ends) {
			pruned, _ := system.Read[system.Pruned](ends.Line) // zero if it is malformed
			firstKept = max(firstKept, pruned.FirstSeq)
		}
	}
	return firstKept
}
