package search

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
)

// Find yields the records that meet r. After an error for which
// [segment.IsDamage] holds it goes on, since the rest of a damaged log is still evidence.
func (s Source) Find(ctx context.Context, r Request) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		extent, _, err := s.Extent()
		if err != nil {
			yield(Hit{}, err)
			return
		}
		s.FindWithin(ctx, r, extent)(yield)
	}
}

// FindWithin is Find in the log as it was at extent.
func (s Source) FindWithin(ctx context.Context, r Request, extent segment.Extent) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		listing, err := segment.List(s.FS)
		if err != nil {
			yield(Hit{}, err)
			return
		}
		snapshot{s, extent, listing}.find(ctx, r)(yield)
	}
}

func (s snapshot) find(ctx context.Context, r Request) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		err := s.newScan(ctx, r, s.extent, yield).run(s.listing)
		if err != nil && !errors.Is(err, errStopped) {
			yield(Hit{}, err)
		}
	}
}

// errStopped unwinds a search whose caller has left the loop. It is never yielded.
var errStopped = errors.New("the caller stopped the search")

// A scan is one pass over a log. Finding and counting differ only in rowsToRead and extract.
type scan struct {
	*matcher
	ctx     context.Context
	source  Source
	extent  segment.Extent
	listing segment.Listing
	yield   func(Hit, error) bool

	// rowsToRead returns the rows of a part that must be read. If it is nil, the index is not
	// used.
	rowsToRead func(*index.Part) (index.Rows, error)
	// extract appends what a hit's Line is to hold. Several goroutines call it at once.
	extract func(dst, stored []byte, ends *line.Ends) ([]byte, error)
}

func (s Source) newScan(ctx context.Context, r Request, extent segment.Extent, yield func(Hit, error) bool) *scan {
	run := &scan{ctx: ctx, source: s, matcher: newMatcher(r, s.Protected, extent), extent: extent, yield: yield}
	run.extract = func(dst, stored []byte, _ *line.Ends) ([]byte, error) { return append(dst, stored...), nil }
	if run.canUseIndex() {
		run.rowsToRead = run.candidates
	}
	return run
}

// A segmentRange is a segment and the seqs that should be in it.
type segmentRange struct {
	segment.Info
	end int64
}

// run scans the segments that overlap the request, in the request's direction.
func (s *scan) run(listing segment.Listing) error {
	if s.source.excerpt != nil {
		return s.scanExcerpt(s.source.excerpt)
	}
	s.listing = listing
	if s.From > 0 && s.From < listing.First() {
		return &segment.PrunedError{Seq: s.From, First: listing.First()}
	}
	if s.Before > 0 && s.Before < listing.First() {
		return &segment.PrunedError{Seq: s.Before - 1, First: listing.First()}
	}
	if keys := s.protected.Keys; keys != nil {
		defer keys.Close()
		if err := keys.Refresh(); err != nil {
			return err
		}
	}
	var ranges []segmentRange
	for i, info := range listing.Segments {
		end := s.extent.End
		if i+1 < len(listing.Segments) {
			end = min(end, listing.Segments[i+1].First)
		}
		if info.First < s.Before && end > s.From {
			ranges = append(ranges, segmentRange{info, end})
		}
	}
	first, last := s.checkStart, s.checkEnd
	if s.Reverse {
		slices.Reverse(ranges)
		first, last = last, first
	}
	if err := first(); err != nil {
		return err
	}
	for _, seg := range ranges {
		if err := s.ctx.Err(); err != nil {
			return err
		}
		if err := s.scanSegment(seg); err != nil {
			return err
		}
	}
	return last()
}

// A blockResult is what a worker found in one block. Its memory is reused for later blocks.
type blockResult struct {
	hits       []Hit
	data       []byte // which the hits point into
	first, end int64  // the seqs in the block
	wanted     int64  // how many of them the plan asks for
	outOfOrder bool
	err        error
}

// scanSegment yields a segment's hits, reading its blocks on all cores. It counts the planned
// records as they go by, and reports damage once if any were missing or out of order.
func (s *scan) scanSegment(seg segmentRange) error {
	file, err := segment.Open(s.source.FS, seg.Info)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s was pruned during the search; search again: %w", seg.Name(), &segment.PrunedError{Seq: seg.First, First: seg.end})
	}
	if err != nil {
		return err
	}
	defer file.Close()
	wanted := s.plan(file, seg) // before the clip, since the index may be ahead of the extent
	if err := file.Clip(s.extent); err != nil {
		return err
	}
	blocks, err := wanted.blocks(file, seg)
	if err != nil {
		return err
	}
	if s.Reverse {
		slices.Reverse(blocks)
	}
	missing, intact := wanted.size(), file.Damage == nil
	var first, end int64 // of the block before
	for found := range parallel.Map(blocks, func(n int, found *blockResult) { s.scanBlock(file, n, wanted, found) }) {
		if found.err != nil && !segment.IsDamage(found.err) {
			return found.err
		}
		intact = intact && found.err == nil && !found.outOfOrder
		missing -= found.wanted
		if found.end > 0 {
			inOrder := end == 0 || s.Reverse && found.end <= first || !s.Reverse && found.first >= end
			intact = intact && inOrder
			first, end = found.first, found.end
		}
		if err := s.deliver(found.hits); err != nil {
			return err
		}
	}
	if intact && missing == 0 {
		return nil
	}
	if intact { // an old segment that was copied back in may be followed by a gap
		if pruned, err := s.prunedBefore(seg.end); pruned || err != nil {
			return err
		}
	}
	return s.reportDamage(file.Name, "records between seq %d and %d are missing or malformed", seg.First, seg.end-1)
}

// reportDamage tells the caller that the answer may be incomplete.
func (s *scan) reportDamage(file, format string, args ...any) error {
	if !s.yield(Hit{}, &segment.DamageError{File: file, Cause: fmt.Sprintf(format, args...) + "; run auditseal repair"}) {
		return errStopped
	}
	return nil
}

// blockPool keeps a search for a few records from touching fresh memory for each.
var blockPool sync.Pool

func borrowBlock() *segment.Block {
	if block, ok := blockPool.Get().(*segment.Block); ok {
		return block
	}
	return new(segment.Block)
}

// scanBlock reads block n and tests its records. It runs on a worker goroutine.
func (s *scan) scanBlock(file *segment.File, n int, wanted *plan, found *blockResult) {
	*found = blockResult{hits: found.hits[:0], data: found.data[:0]}
	block := borrowBlock()
	defer blockPool.Put(block)
	if found.err = file.Read(n, block); found.err != nil {
		return
	}
	var ends line.Ends
	for stored := range line.Each(file.WithoutCorrupt(block)) {
		if !ends.Scan(stored) {
			found.outOfOrder = true
			continue
		}
		if found.end == 0 {
			found.first = ends.Seq
		} else if ends.Seq != found.end {
			found.outOfOrder = true
		}
		found.end = ends.Seq + 1
		// A segment that was repaired may run on into one that has been copied back since.
		if wanted.excludes(ends.Seq) || ends.Seq >= wanted.end && !found.outOfOrder {
			continue
		}
		if ends.Seq >= wanted.first && ends.Seq < wanted.end {
			found.wanted++
		}
		start := len(found.data)
		if stored, found.err = s.selectLine(&ends); stored != nil && found.err == nil {
			found.data, found.err = s.extract(found.data, stored, &ends)
		}
		if found.err != nil {
			return
		}
		if stored != nil {
			found.hits = append(found.hits, Hit{Log: s.source.Log, Seq: ends.Seq, Line: slices.Clip(found.data[start:])})
		}
	}
}

func (s *scan) deliver(hits []Hit) error {
	if s.Reverse {
		slices.Reverse(hits)
	}
	for _, hit := range hits {
		if !s.yield(hit, nil) {
			return errStopped
		}
	}
	return s.ctx.Err()
}
