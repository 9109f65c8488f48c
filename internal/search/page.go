package search

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrBehind reports a cursor from a node that had more of some log than this one has.
var ErrBehind = errors.New("this node has not yet got the records that the cursor leads to")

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

// Page is [Logs.Page] in one log. It refuses a cursor for several logs, since
// going on from it would silently leave the others out.
func (s Source) Page(ctx context.Context, r Request, cursor string, limit int) (Page, error) {
	if IsPosition(cursor) {
		return Page{}, ErrCursor
	}
	return Logs{s}.Page(ctx, r, cursor, limit)
}

// Page returns up to limit records that meet r, from cursor on, or from the
// start if that is "". A cursor lies between two seqs of each log, so it serves
// either direction. If the records that it leads to were pruned, the error is a
// [*segment.PrunedError].
//
// A mirror's record that arrives after paging has passed its clock comes with
// the next page.
func (l Logs) Page(ctx context.Context, r Request, cursor string, limit int) (Page, error) {
	if limit < 1 {
		return Page{}, errors.New("a page must have room for a record")
	}
	logs, err := l.snapshots()
	if err != nil {
		return Page{}, err
	}
	p := &pager{ctx: ctx, logs: logs, request: r, limit: limit}
	if cursor == "" {
		p.start()
	} else if p.position, err = l.ParsePosition(cursor); err == nil {
		err = p.resume(!IsPosition(cursor))
	}
	if err != nil {
		return Page{}, err
	}

	late, previous := len(p.page.Hits), Position{spans: maps.Clone(p.position.spans)}
	if !p.full && r.Reverse {
		err = p.fill(p.older, true, func(s *span, boundary int64) { s.low = boundary })
	} else if !p.full {
		err = p.fill(p.newer, false, func(s *span, boundary int64) { *s = spanAt(max(s.low, boundary)) })
	}
	if err != nil {
		return Page{}, err
	}
	if late > 0 {
		slices.SortStableFunc(p.page.Hits, func(a, b Hit) int { return compareHits(b, a) })
	}

	switch hits := p.page.Hits; {
	case len(hits) == 0:
	case len(l) > 1 || IsPosition(cursor):
		p.page.Previous, p.page.Next = previous.String(), p.position.String()
	case r.Reverse:
		p.page.Previous, p.page.Next = seqCursor(l[0].Log, hits[0].Seq+1), seqCursor(l[0].Log, hits[len(hits)-1].Seq)
	default:
		p.page.Previous, p.page.Next = seqCursor(l[0].Log, hits[0].Seq), seqCursor(l[0].Log, hits[len(hits)-1].Seq+1)
	}
	if !p.full {
		p.page.Next = ""
	}
	return p.page, nil
}

// A pager makes one page.
type pager struct {
	ctx     context.Context
	logs    []snapshot
	request Request
	limit   int

	position Position
	page     Page
	size     int  // of the page's lines, in bytes
	full     bool // a further hit did not fit
}

// start sets the position for the first page. Forwards, that is the zero Position.
func (p *pager) start() {
	if !p.request.Reverse {
		return
	}
	for _, s := range p.logs {
		p.position.Set(s.Log, s.extent.End)
		if len(p.logs) > 1 { // a single log has no late records
			p.position.top = max(p.position.top, s.lastClock(), hlc.At(time.Now()))
		}
	}
}

// resume checks a cursor's position against the logs, and starts the page with
// any late records.
func (p *pager) resume(isSeqCursor bool) error {
	reverse := p.request.Reverse
	if !reverse {
		p.position.top = 0
	}
	for i, s := range p.logs {
		at, known := p.position.spans[keyOf(s.Log)]
		// A position that paging in this direction reached has its next record at seq next.
		// One from the other direction may just lie at the start of a pruned log, and
		// that must not keep the reader from going back through the other logs.
		next, sameDirection := at.low, at.low == at.high
		if reverse {
			next, sameDirection = at.low-1, isSeqCursor || p.position.top != 0
		}
		switch first := s.listing.First(); {
		case at.low > s.extent.End && isSeqCursor:
			return fmt.Errorf("%w: it lies beyond the last record", ErrCursor)
		case at.low > s.extent.End && (reverse || i == 0): // forwards, a mirror's records can still come late
			return fmt.Errorf("%w, of %s", ErrBehind, s.Log)
		case known && sameDirection && 0 <= next && next < first:
			return fmt.Errorf("the cursor leads into pruned records: %w", &segment.PrunedError{Seq: next, First: first})
		}
	}
	if p.position.top == 0 {
		return nil
	}
	return p.fill(p.late, false, func(s *span, boundary int64) { s.high = max(s.high, boundary) })
}

// newer yields a log's hits after the span, oldest first.
func (p *pager) newer(s snapshot, at span) iter.Seq2[Hit, error] {
	r := p.request
	r.From, r.Reverse = max(r.From, at.low), false
	return s.find(p.ctx, r)
}

// older yields a log's hits before the span, newest first.
func (p *pager) older(s snapshot, at span) iter.Seq2[Hit, error] {
	r := p.request
	if r.Before == 0 || at.low < r.Before {
		r.Before = at.low
	}
	return s.find(p.ctx, r)
}

// late yields the hits that have arrived since paging backwards began, but were
// recorded before that.
func (p *pager) late(s snapshot, at span) iter.Seq2[Hit, error] {
	top := p.position.top.Append(nil)
	return func(yield func(Hit, error) bool) {
		for hit, err := range p.newer(s, spanAt(at.high)) {
			if err == nil && bytes.Compare(line.ClockOf(hit.Line), top) > 0 || !yield(hit, err) {
				return
			}
		}
	}
}

// fill adds what find yields of each log to the page, in merged order. It has
// move bring the position right up to each log's next hit, so that the next
// page need not search the records in between again.
func (p *pager) fill(find func(snapshot, span) iter.Seq2[Hit, error], reverse bool, move func(*span, int64)) error {
	var each []iter.Seq2[Hit, error]
	for _, s := range p.logs {
		at := p.position.spans[keyOf(s.Log)]
		end, offset := s.extent.End, int64(0) // offset turns a seq into the boundary in front of it
		if reverse {
			end, offset = 0, 1
		}
		if reverse && at.low == 0 {
			continue // nothing is older, and a Before of 0 would mean no bound
		}
		hits := find(s, at)
		each = append(each, func(yield func(Hit, error) bool) {
			defer func() { p.position.set(s.Log, at) }()
			for hit, err := range hits {
				if err == nil {
					move(&at, hit.Seq+offset)
				}
				if !yield(hit, err) {
					return
				}
			}
			move(&at, end)
		})
	}
	for hit, err := range Merge(each, reverse) {
		switch {
		case err != nil && segment.IsDamage(err): // nil first, since the second test allocates
			p.page.Damage = errors.Join(p.page.Damage, err)
			continue
		case err != nil:
			return err
		case len(p.page.Hits) == p.limit || p.size >= maxPageBytes:
			p.full = true
			return nil
		}
		hit.Line = bytes.Clone(hit.Line)
		p.page.Hits = append(p.page.Hits, hit)
		p.size += len(hit.Line)
	}
	return nil
}

// lastClock returns the clock of the newest record, or 0 if that cannot be
// read, which the search then reports.
func (s snapshot) lastClock() hlc.Time {
	cursor := segment.NewCursor(s.FS)
	defer cursor.Close()
	last, _ := cursor.Line(max(s.extent.End-1, 0), s.extent)
	clock, _ := hlc.Parse(string(line.ClockOf(last)))
	return clock
}
