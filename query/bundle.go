package query

import (
	"context"

	"github.com/auditseal/auditseal/internal/bundlesearch"
	"github.com/auditseal/auditseal/verify"
)

// OpenBundle checks the export bundle at path as [verify.Bundle] does, and returns a reader for
// its rows, which it keeps in memory. The logs of a nested bundle are searched as one.
//
// Every search starts with the findings, as errors. If the rows are not proven, each of them
// comes with [ErrUnverified].
func OpenBundle(ctx context.Context, path string, opts verify.Options) (*Reader, error) {
	bundle, err := bundlesearch.Open(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	return &Reader{logs: &bundle.Logs, bundle: bundle}, nil
}

// Bundle returns the report on the reader's bundle, whose Selection says which records it holds.
// It is nil for a log's folder, and for a tenant's reader, since the report covers all tenants.
func (r *Reader) Bundle() *verify.Report {
	if r.bundle == nil || r.tenant != "" {
		return nil
	}
	return r.bundle.Report
}
