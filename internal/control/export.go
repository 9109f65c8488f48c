package control

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// Export verifies and counts a selection from the log, read through source, and
// from its mirrors, and records its export. The job must be closed.
func (l *Log) Export(ctx context.Context, by engine.Actor, source search.Source, r export.Request) (*export.Job, error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	status := l.FleetStatus() // first, since a mirror may catch up after its checkpoint is read
	logs, err := l.Logs()
	if err != nil {
		return nil, err
	}
	logs = logs.As(source)
	l.SaveMirrors()
	own, key, err := l.store.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	signer, err := key.Signer(l.ID())
	if err != nil {
		return nil, err
	}
	node := export.Node{Logs: logs, Own: own, Archive: l.ArchiveReader(), Caveats: status.Caveats(logs, r.Log, r.Request)}
	job, err := export.NewJob(ctx, node, r, l.RenderOptions(), l.Now())
	if err != nil {
		return nil, err
	}
	selection, err := l.DescribeSearch(source, r.Request)
	if err != nil {
		return nil, errors.Join(err, job.Close())
	}
	receipt, err := l.Record(ctx, by, job.Record(selection))
	if err == nil && receipt.Log != l.ID() {
		err = fmt.Errorf("%w: the manifest cannot name a record of a side log", store.ErrNotAvailable)
	}
	if err != nil {
		return nil, errors.Join(err, job.Close())
	}
	job.Attestation = export.Attestation{Seq: receipt.Seq, Signers: []note.Signer{l.store.Identity(), signer}}
	return job, nil
}

// DescribeSearch returns a search as the log may record it. The searcher may read
// that record, so it turns a name into a pseudonym only if their source can.
func (l *Log) DescribeSearch(source search.Source, r search.Request) (system.Selection, error) {
	hidden, err := sensitive.Parse(l.store.CachedPolicy().EverHidden)
	if err != nil {
		return system.Selection{}, err
	}
	logs, _ := l.Logs() // a mirror that cannot be read is reported by the search
	for _, mirror := range logs.Mirrors() {
		theirs, _ := export.Hidden(mirror.FS)
		hidden = append(hidden, theirs...)
	}
	now := l.Privacy().Rules.Statement()
	configured, err := sensitive.Parse(slices.Concat(now.Protect, now.Digest))
	selection := export.Describe(r, source.Protected, slices.Concat(hidden, configured))
	selection.Terms = l.Screen(selection.Terms)
	return selection, err
}
