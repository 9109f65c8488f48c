package engine

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// Export verifies and counts a selection from the log, read through source, and
// from its mirrors, and records its export. The job must be closed.
func (e *Engine) Export(ctx context.Context, by Actor, source search.Source, r export.Request) (*export.Job, error) {
	if e.store == nil {
		return nil, ErrDisabled
	}
	standing := e.Standing() // first, since a mirror may catch up after its checkpoint is read
	logs, err := e.Logs()
	if err != nil {
		return nil, err
	}
	logs[0] = source
	e.SaveMirrors()
	own, key, err := e.store.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	signer, err := key.Signer(e.ID())
	if err != nil {
		return nil, err
	}
	node := export.Node{Logs: logs, Own: own, Caveats: standing.Caveats(logs, r.Log, r.Request)}
	job, err := export.NewJob(ctx, node, r, e.RenderOptions(), e.now())
	if err != nil {
		return nil, err
	}
	selection, err := e.Describe(source, r.Request)
	if err != nil {
		return nil, errors.Join(err, job.Close())
	}
	receipt, err := e.Record(ctx, by, job.Statement(selection))
	if err == nil && receipt.Log != e.ID() {
		err = fmt.Errorf("%w: the manifest cannot name a record of a side log", store.ErrNotAvailable)
	}
	if err != nil {
		return nil, errors.Join(err, job.Close())
	}
	job.Voucher = export.Voucher{Seq: receipt.Seq, Signers: []note.Signer{e.store.Identity(), signer}}
	return job, nil
}
