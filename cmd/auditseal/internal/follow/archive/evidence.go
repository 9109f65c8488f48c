package archive

import (
	"context"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
)

// Evidence returns the source that asks the archive for a log's newest checkpoint.
func (a *Archive) Evidence() oldcopy.Source {
	return oldcopy.Source{Name: "the archive " + a.URL(), ID: a.URL(), Ask: a.showNewestCheckpoint}
}

func (a *Archive) showNewestCheckpoint(ctx context.Context, q *oldcopy.Question) error {
	const maxCheckpointSize = 64 << 10
	ctx, cancel := context.WithTimeout(ctx, a.settings.Timeout)
	defer cancel()
	l := layout(q.Log())
	q.From = a.LogURL(q.Log())
	// Starting at the checkpoint that the folder knows keeps the listing short, however long the log is.
	opts := minio.ListObjectsOptions{Prefix: a.prefix + l.dir(checkpointsDir), Recursive: true}
	if known := archivepos.Read(q.FS, q.Log(), ""); known != nil && known.URL == a.URL() && known.Through >= 0 {
		opts.StartAfter = a.prefix + l.numbered(checkpointsDir, known.Through)
	}
	var listed []object
	for info := range a.client.ListObjectsIter(ctx, a.bucket, opts) {
		if info.Err != nil {
			return a.wrapError("list", l.dir(checkpointsDir), info.Err)
		}
		listed = append(listed, object{strings.TrimPrefix(info.Key, a.prefix), info.Size})
	}
	for _, o := range slices.Backward(listed) { // past any junk
		signed, err := a.read(ctx, o, 0, min(o.size, maxCheckpointSize))
		if err != nil || q.Checkpoint(signed) != oldcopy.NoEvidence {
			return err
		}
	}
	return ctx.Err() // the client ends such a listing as if it were whole
}
