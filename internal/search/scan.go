package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
	"github.com/auditseal/auditseal/record"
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

// Candidates yields the verified records within r's bounds that the index cannot rule out. It
// is for a caller that tests r's terms itself, and must not miss a record: any encrypted or
// digested value is taken as able to match. After any error, some may be missing.
func (s Source) Candidates(ctx context.Context, r Request, extent segment.Extent) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		listing, err := segment.List(s.FS)
		if err == nil {
			r.Reveal = false
			run := s.newScan(ctx, r, extent, yield)
			run.cautious = true
			err = run.run(listing)
		}
		if err != nil && !errors.Is(err, errStopped) {
			yield(Hit{}, err)
		}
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

	keys *folder.Keyring

	// rowsToRead returns the rows of a part that must be read.
	rowsToRead func(*index.Part) (index.Rows, error)
	// plansAhead says that rowsToRead may be called for later segments, on other goroutines.
	plansAhead bool
	// extract appends what a hit's Line is to hold. Several goroutines call it at once.
	extract func(dst, stored []byte, ends *line.Ends) ([]byte, error)
}

func (s Source) newScan(ctx context.Context, r Request, extent segment.Extent, yield func(Hit, error) bool) *scan {
	run := &scan{ctx: ctx, source: s, matcher: newMatcher(r, s.Protected, extent), extent: extent, yield: yield}
	run.extract = func(dst, stored []byte, _ *line.Ends) ([]byte, error) { return append(dst, stored...), nil }
	var known *keys.History
	if s.Keys != nil {
		known = s.Keys()
	}
	run.keys, run.rowsToRead, run.plansAhead = folder.NewKeyring(s.FS, known), run.candidates, true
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
		if seg := (segmentRange{info, end}); info.First < s.Before && end > s.From && !s.source.archived.rulesOut(seg, s.Request) {
			ranges = append(ranges, seg)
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
	var neighbour *plan
	for opened := range s.openAll(ranges) {
		if err := cmp.Or(s.ctx.Err(), opened.err); err != nil {
			return err
		}
		if err := s.checkLink(neighbour, opened); err != nil {
			return err
		}
		neighbour = opened.plan
		if err := s.scanSegment(opened.segmentRange, opened.file, opened.plan); err != nil {
			return err
		}
		s.source.archived.noteRead(opened.segmentRange)
	}
	return last()
}

// scanSegment yields a segment's hits, reading its blocks on all cores. It counts the planned
// records as they go by, and reports damage once if any were missing or out of order.
func (s *scan) scanSegment(seg segmentRange, file *segment.File, wanted *plan) error {
	if wanted.needsWork && s.source.Unindexed != nil {
		s.source.Unindexed(seg.First, wanted.problem)
	}
	if err := file.Clip(s.extent); err != nil { // after planning, since the index may be ahead of the extent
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
	reader := blockReader{scan: s, file: file, plan: wanted, verifier: verifier{file: file, keys: s.keys, log: s.source.FS, extent: s.extent}}
	if err := reader.checkFork(seg); err != nil {
		return err
	}
	var failed []record.Range // and not reported yet
	var first, end int64      // of the block before
	for found := range parallel.Map(blocks, reader.read) {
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
		failed = append(failed, found.failed...)
		if slices.ContainsFunc(found.hits, func(hit Hit) bool { return hit.Unverified }) {
			if err := s.reportFailed(file, failed); err != nil {
				return err
			}
			failed = nil
		}
		if err := s.deliver(found.hits); err != nil {
			return err
		}
	}
	if err := s.reportFailed(file, failed); err != nil {
		return err
	}
	if intact && missing == 0 {
		return nil
	}
	if s.source.archived.holds(seg) {
		if !s.yield(Hit{}, gapError(file, seg)) {
			return errStopped
		}
		return nil
	}
	if intact { // an old segment that was copied back in may be followed by a gap
		if pruned, err := s.prunedBefore(seg.end); pruned || err != nil {
			return err
		}
	}
	return s.reportDamage(file.Name, "records between seq %d and %d are missing or malformed", seg.First, seg.end-1)
}

// reportFailed names the records that failed verification, if there are any.
func (s *scan) reportFailed(file *segment.File, failed []record.Range) error {
	const maxNamed = 20
	if len(failed) == 0 {
		return nil
	}
	slices.SortFunc(failed, func(a, b record.Range) int { return cmp.Compare(a.First, b.First) })
	var names []string
	for i, r := range failed[:min(len(failed), maxNamed)] {
		if i == maxNamed-1 {
			r.Last = failed[len(failed)-1].Last
		}
		names = append(names, r.String())
	}
	return s.reportDamage(file.Name, "%s failed verification, and may have been altered", strings.Join(names, ", "))
}

// reportDamage tells the caller that the answer may be incomplete.
func (s *scan) reportDamage(file, format string, args ...any) error {
	if !s.yield(Hit{}, &segment.DamageError{File: file, Cause: fmt.Sprintf(format, args...) + "; run auditseal repair"}) {
		return errStopped
	}
	return nil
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
