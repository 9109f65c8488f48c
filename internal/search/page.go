package search

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrCursor reports a cursor that is malformed or belongs to another log.
var ErrCursor = errors.New("the cursor is not one that this log gave out")

// maxPageBytes ends a page of very large records before its limit.
const maxPageBytes = 32 << 20

// A Page is some consecutive results. Its lines are the caller's to keep.
type Page struct {
	Hits []Hit
	// Next is the cursor after the last hit, or "" if no more records match.
	Next string
	// Previous is the cursor before the first hit, to be used in the other direction.
	Previous string
	// Damage is not nil if some records on the way could not be read.
	Damage error
}

// Page returns up to limit records that meet r, from cursor on, or from the
// start if that is "". A cursor lies between two seqs, so it serves either
// direction and any request. If the records that it leads to were pruned, the
// error is a [*segment.PrunedError].
func (s Source) Page(ctx context.Context, r Request, cursor string, limit int) (page Page, err error) {
	if limit < 1 {
		return page, errors.New("a page must have room for a record")
	}
	extent, _, err := s.Extent()
	if err != nil {
		return page, err
	}
	listing, err := segment.List(s.FS)
	if err != nil {
		return page, err
	}
	if cursor != "" {
		boundary, err := s.boundary(cursor, r.Reverse, listing, extent)
		switch {
		case err != nil || r.Reverse && boundary == 0:
			return page, err
		case !r.Reverse:
			r.From = max(r.From, boundary)
		case r.Before == 0 || boundary < r.Before:
			r.Before = boundary
		}
	}
	before, after := int64(0), int64(1) // the boundaries around a seq
	if r.Reverse {
		before, after = after, before
	}
	size := 0
	err = s.newScan(ctx, r, extent, func(hit Hit, damage error) bool {
		switch {
		case damage != nil:
			page.Damage = errors.Join(page.Damage, damage)
			return true
		case len(page.Hits) == 0:
			page.Previous = s.cursorAt(hit.Seq + before)
		case len(page.Hits) == limit || size >= maxPageBytes:
			page.Next = s.cursorAt(page.Hits[len(page.Hits)-1].Seq + after)
			return false
		}
		page.Hits, size = append(page.Hits, Hit{hit.Log, hit.Seq, bytes.Clone(hit.Line)}), size+len(hit.Line)
		return true
	}).run(listing)
	if err != nil && !errors.Is(err, errStopped) {
		return Page{}, err
	}
	return page, nil
}

// cursorAt spells the boundary before seq: a version, the seq, and a check
// that binds both to the log. It is no secret, and grants nothing.
func (s Source) cursorAt(seq int64) string {
	const version, checkSize = 1, 6
	data := binary.BigEndian.AppendUint64([]byte{version}, uint64(seq))
	check := sha256.Sum256(append([]byte(s.Log), data...))
	return base64.RawURLEncoding.EncodeToString(append(data, check[:checkSize]...))
}

func (s Source) boundary(cursor string, reverse bool, listing segment.Listing, extent segment.Extent) (int64, error) {
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(data) < 1+8 {
		return 0, ErrCursor
	}
	boundary := int64(binary.BigEndian.Uint64(data[1:]))
	next := boundary
	if reverse {
		next--
	}
	switch {
	case boundary < 0 || cursor != s.cursorAt(boundary):
		return 0, ErrCursor
	case boundary > extent.End:
		return 0, fmt.Errorf("%w: it lies beyond the last record", ErrCursor)
	case next >= 0 && next < listing.First():
		return 0, fmt.Errorf("the cursor leads into pruned records: %w", &segment.PrunedError{Seq: next, First: listing.First()})
	}
	return boundary, nil
}
