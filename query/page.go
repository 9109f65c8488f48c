package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// The reasons why a cursor cannot be used.
var (
	ErrCursor = search.ErrCursor // it is malformed, or of another log
	ErrPruned = errors.New("the records are no longer kept")
)

// A Page is some consecutive results of a query.
type Page struct {
	Records []record.Record
	// Next is the cursor after the last record, or "" if no more match.
	Next string
	// Previous is the cursor before the first record. Use it with Reverse flipped.
	Previous string
	// Unverified has the positions in Records of those that failed verification.
	Unverified []int
}

// Page returns up to limit records that q selects, from cursor on, or from the
// start if cursor is "". Paging never skips or repeats a record while the log grows.
//
// Where the log is damaged, Page returns what it could read along with an error. If a
// record on the page failed verification, that error wraps [ErrUnverified].
func (r *Reader) Page(ctx context.Context, q Query, cursor string, limit int) (Page, error) {
	request, err := r.request(q)
	if err != nil {
		return Page{}, err
	}
	found, err := r.page(ctx, request, cursor, limit)
	if _, pruned := errors.AsType[*segment.PrunedError](err); pruned {
		err = fmt.Errorf("%w: %w", ErrPruned, err)
	}
	if err != nil {
		return Page{}, err
	}
	page, damage := Page{Next: found.Next, Previous: found.Previous}, found.Damage
	for _, hit := range found.Hits {
		parsed, err := parse(hit)
		damage = errors.Join(damage, err)
		if parsed.Line == nil {
			continue
		}
		if hit.Unverified {
			page.Unverified = append(page.Unverified, len(page.Records))
		}
		page.Records = append(page.Records, parsed)
	}
	return page, damage
}

func (r *Reader) page(ctx context.Context, request search.Request, cursor string, limit int) (search.Page, error) {
	if logs := *r.logs; len(logs) == 1 {
		return logs[0].Page(ctx, request, cursor, limit) // which refuses a cursor for several logs
	}
	return r.logs.Page(ctx, request, cursor, limit)
}
