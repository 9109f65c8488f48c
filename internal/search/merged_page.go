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

// Page is [Source.Page] in all the logs. A record that arrives after its place
// in the order has been passed comes with the next page.
func (l Logs) Page(ctx context.Context, r Request, cursor string, limit int) (Page, error) {
	if len(l) == 1 && !IsPosition(cursor) {
		return l[0].Page(ctx, r, cursor, limit)
	}
	w := &walk{logs: l, ctx: ctx, request: r, limit: limit, extents: map[string]segment.Extent{}}
	err := w.begin(cursor)
	if err == nil && w.place.top != 0 && cursor != "" {
		err = w.take(w.late, false, func(s *span, boundary int64) { s.high = max(s.high, boundary) })
	}
	previous := Position{spans: maps.Clone(w.place.spans)}
	if err == nil && !w.more && r.Reverse {
		err = w.take(w.older, true, func(s *span, boundary int64) { s.low = boundary })
	} else if err == nil && !w.more {
		err = w.take(w.newer, false, func(s *span, boundary int64) { s.low, s.high = max(s.low, boundary), max(s.low, boundary) })
	}
	if err != nil {
		return Page{}, err
	}
	if r.Reverse {
		slices.SortStableFunc(w.page.Hits, func(a, b Hit) int { return compareHits(b, a) })
	}
	if len(w.page.Hits) > 0 {
		w.page.Previous = previous.String()
	}
	if w.more {
		w.page.Next = w.place.String()
	}
	return w.page, nil
}

// A walk makes one page.
type walk struct {
	logs    Logs
	ctx     context.Context
	request Request
	limit   int
	extents map[string]segment.Extent

	place Position
	page  Page
	size  int
	more  bool
}

func (w *walk) begin(cursor string) (err error) {
	if w.limit < 1 {
		return errors.New("a page must have room for a record")
	}
	if cursor != "" {
		if w.place, err = w.logs.ParsePosition(cursor); err != nil {
			return err
		}
	}
	if !w.request.Reverse {
		w.place.top = 0
	}
	for _, s := range w.logs {
		extent, _, err := s.Extent()
		if err != nil {
			return err
		}
		w.extents[s.Log] = extent
		switch next := w.place.Next(s.Log); {
		case !w.request.Reverse:
			w.place.Set(s.Log, next)
		case cursor == "":
			w.place.Set(s.Log, extent.End)
			w.place.top = max(w.place.top, s.lastClock(extent), hlc.At(time.Now()))
		case next > extent.End:
			return fmt.Errorf("%w, of %s", ErrBehind, s.Log)
		}
	}
	return nil
}

// lastClock gives 0 if the record cannot be read, which the search then reports.
func (s Source) lastClock(extent segment.Extent) hlc.Time {
	cursor := segment.NewCursor(s.FS)
	defer cursor.Close()
	last, _ := cursor.Line(max(extent.End-1, 0), extent)
	clock, _ := hlc.Parse(string(line.ClockOf(last)))
	return clock
}

func (w *walk) find(s Source, from, before int64, reverse bool) iter.Seq2[Hit, error] {
	r := w.request
	r.From, r.Before, r.Reverse = from, before, reverse
	return s.FindWithin(w.ctx, r, w.extents[s.Log])
}

func (w *walk) newer(s Source, at span) iter.Seq2[Hit, error] { return w.find(s, at.low, 0, false) }

func (w *walk) older(s Source, at span) iter.Seq2[Hit, error] {
	if at.low == 0 {
		return func(func(Hit, error) bool) {}
	}
	return w.find(s, 0, at.low, true)
}

// late yields what has arrived since a walk backwards began, although it is from before.
func (w *walk) late(s Source, at span) iter.Seq2[Hit, error] {
	top := w.place.top.Append(nil)
	return func(yield func(Hit, error) bool) {
		for hit, err := range w.find(s, at.high, 0, false) {
			if err == nil && bytes.Compare(line.ClockOf(hit.Line), top) > 0 || !yield(hit, err) {
				return
			}
		}
	}
}

// take fills the page from what find gives of each log, and has move bring the place up
// to each log's next hit, so that the next page need not search that stretch again.
func (w *walk) take(find func(Source, span) iter.Seq2[Hit, error], reverse bool, move func(*span, int64)) error {
	var each []iter.Seq2[Hit, error]
	for _, s := range w.logs {
		at := w.place.spans[keyOf(s.Log)]
		hits, end, behind := find(s, at), w.extents[s.Log].End, int64(0)
		if reverse {
			end, behind = 0, 1
		}
		each = append(each, func(yield func(Hit, error) bool) {
			defer func() { w.place.set(s.Log, at) }()
			for hit, err := range hits {
				if err == nil {
					move(&at, hit.Seq+behind)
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
		case segment.IsDamage(err):
			w.page.Damage = errors.Join(w.page.Damage, err)
			continue
		case err != nil:
			return err
		case len(w.page.Hits) == w.limit || w.size >= maxPageBytes:
			w.more = true
			return nil
		}
		hit.Line = bytes.Clone(hit.Line)
		w.page.Hits, w.size = append(w.page.Hits, hit), w.size+len(hit.Line)
	}
	return nil
}

// Since yields the records that meet r after a place, and moves the place past
// each of them and, at the end, past all that were looked at.
func (l Logs) Since(ctx context.Context, r Request, place *Position) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		w := &walk{ctx: ctx, request: r, extents: map[string]segment.Extent{}}
		var each []iter.Seq2[Hit, error]
		for _, s := range l {
			extent, _, err := s.Extent()
			if err != nil {
				yield(Hit{}, err)
				return
			}
			if next := place.Next(s.Log); extent.End > next {
				w.extents[s.Log] = extent
				each = append(each, w.newer(s, span{low: next}))
			}
		}
		for hit, err := range Merge(each, false) {
			if err == nil {
				place.Set(hit.Log, hit.Seq+1)
			}
			if !yield(hit, err) || err != nil && !segment.IsDamage(err) {
				return
			}
		}
		for log, extent := range w.extents {
			place.Set(log, extent.End)
		}
	}
}

// End returns the place after every record so far.
func (l Logs) End() (place Position, err error) {
	for _, s := range l {
		extent, _, err := s.Extent()
		if err != nil {
			return place, err
		}
		place.Set(s.Log, extent.End)
	}
	return place, nil
}
