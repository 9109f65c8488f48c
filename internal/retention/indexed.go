package retention

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

var errNeedsScan = errors.New("the index cannot answer for this hold")

// candidates visits, in order, the verified records that the signed index cannot rule out for a
// hold. The rows have no hashes. After an error the caller must discard what it saw, and read
// every record.
func (g *Gate) candidates(ctx context.Context, h *hold, visit func(*folder.Row) error) error {
	listing, err := segment.List(g.Source.FS)
	if err != nil {
		return err
	}
	// Only a scan accounts for segments that are missing at the start, or were copied back in.
	if h.unconfirmed != nil || listing.First() != g.Policy.Pruned.FirstSeq {
		return errNeedsScan
	}
	request, err := HoldBounds(h.Hold)
	if err != nil {
		return err
	}
	request.Filter = h.terms
	var row folder.Row
	for hit, err := range g.Source.Candidates(ctx, request, g.Log.Extent) {
		if err != nil {
			return err
		}
		if !row.Scan(hit.Line) {
			return errNeedsScan
		}
		if err := visit(&row); err != nil {
			return err
		}
	}
	return nil
}
