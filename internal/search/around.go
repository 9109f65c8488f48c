package search

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Around returns the records that meet r and lie nearest to seq: up to n before it, the record
// itself if it meets r, and up to n after it. The page has no cursors.
func (s Source) Around(ctx context.Context, r Request, seq int64, n int) (page Page, err error) {
	logs, err := Logs{s}.snapshots()
	if err != nil {
		return page, err
	}
	log := logs[0]
	if seq < 0 || seq >= log.extent.End {
		return page, fmt.Errorf("there is no record at seq %d; the last is %d", seq, log.extent.End-1)
	}
	if first := log.listing.First(); seq < first {
		return page, &segment.PrunedError{Seq: seq, First: first}
	}
	take := func(from, before int64, reverse bool, limit int) error {
		side := r
		side.From, side.Before, side.Reverse = from, before, reverse
		if limit == 0 || from == before {
			return nil
		}
		for hit, err := range log.find(ctx, side) {
			if segment.IsDamage(err) {
				page.Damage = errors.Join(page.Damage, err)
				continue
			}
			if err != nil {
				return err
			}
			hit.Line = bytes.Clone(hit.Line)
			page.Hits = append(page.Hits, hit)
			limit--
			if limit == 0 {
				break
			}
		}
		return nil
	}
	if err := take(0, seq, true, n); err != nil {
		return Page{}, err
	}
	slices.Reverse(page.Hits)
	if err := errors.Join(take(seq, seq+1, false, 1), take(seq+1, log.extent.End, false, n)); err != nil {
		return Page{}, err
	}
	if r.Reverse {
		slices.Reverse(page.Hits)
	}
	return page, nil
}
