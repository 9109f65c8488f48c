package search

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A plan says which records of a segment must be read: those from first up to end, except the
// ones that the index has ruled out or already counted.
type plan struct {
	first, end int64
	indexed    []indexedRange // in order
	// needsWork says that the index should be repaired, and problem why a part was not used.
	needsWork bool
	problem   error
}

// An indexedRange is the seqs of one part of the index, and the rows to read among them.
type indexedRange struct {
	first, end     int64
	rows           index.Rows
	previous, last record.Hash       // of the record before first, and of the one before end
	hashes         index.BlockHashes // zero if no row is to be read
}

// An openSegment is ready to be scanned, unless it has an error.
type openSegment struct {
	segmentRange
	file *segment.File
	plan *plan
	err  error
}

// openAll yields the segments in turn, and closes each after it. Where it may, it opens and
// plans the next ones meanwhile, which for a selective search is much of the work.
func (s *scan) openAll(ranges []segmentRange) iter.Seq[openSegment] {
	const ahead = 2
	return func(yield func(openSegment) bool) {
		var pending []chan openSegment
		defer func() {
			for _, result := range pending {
				(<-result).close()
			}
		}()
		for i := range ranges {
			for n := i + len(pending); n < len(ranges) && (n == i || s.plansAhead && n <= i+ahead); n++ {
				result := make(chan openSegment, 1)
				pending = append(pending, result)
				go func() { result <- s.open(ranges[n]) }()
			}
			opened := <-pending[0]
			pending = pending[1:]
			more := yield(opened)
			opened.close()
			if !more {
				return
			}
		}
	}
}

func (s *scan) open(seg segmentRange) openSegment {
	file, err := segment.Open(s.source.FS, seg.Info)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s was pruned during the search; search again: %w", seg.Name(), &segment.PrunedError{Seq: seg.First, First: seg.end})
	}
	if err != nil {
		return openSegment{err: err}
	}
	return openSegment{seg, file, s.plan(file, seg), nil}
}

func (o openSegment) close() {
	if o.file != nil {
		_ = o.file.Close() // it was only read
	}
}

// plan consults the index for one segment. A part that cannot be used is no error: its records
// are all read.
func (s *scan) plan(file *segment.File, seg segmentRange) *plan {
	p := &plan{first: max(seg.First, s.From), end: min(seg.end, s.Before)}
	if s.Scan || s.source.IndexSigner == nil || s.source.archived.holds(seg) {
		return p
	}
	for first, end := range index.PartRanges(seg.First, min(seg.end, seg.First+file.Size())) { // a record takes at least a byte
		if end <= p.first || first >= p.end {
			continue
		}
		indexedEnd, err := s.addPart(p, file, first, seg)
		if errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
		unindexed := end - indexedEnd
		// The newest part may lag by a few records without anything being wrong.
		behind := unindexed > 0 && (end < s.extent.End || unindexed >= index.Lag)
		p.needsWork, p.problem = p.needsWork || behind || err != nil, errors.Join(p.problem, err)
	}
	return p
}

// addPart adds the index part that starts at first to the plan. It returns the seq up to which
// the index is usable.
func (s *scan) addPart(p *plan, file *segment.File, first int64, seg segmentRange) (int64, error) {
	part, err := index.Open(s.source.FS, s.source.Log, first, s.source.IndexSigner)
	if err != nil {
		return first, err
	}
	defer part.Close()
	if part.End <= p.first {
		return part.End, nil
	}
	// Only the newest segment's part may be ahead of what this search sees.
	if part.End > seg.end && seg.end < s.extent.End {
		return first, index.ErrStale
	}
	scratch := borrowBlock()
	err = part.CheckAgainst(file, scratch)
	blockPool.Put(scratch)
	if err != nil {
		return first, err
	}
	indexed := indexedRange{first: part.First, end: part.End, previous: part.Previous, last: part.LastLine}
	if indexed.rows, err = s.rowsToRead(part); err != nil {
		return first, err
	}
	if !indexed.rows.Empty() {
		// Rows may have been counted by now, so the part stays in use. The chain serves instead.
		if indexed.hashes, err = part.BlockHashes(); err != nil {
			indexed.hashes = index.BlockHashes{}
		}
	}
	p.indexed = append(p.indexed, indexed)
	return part.End, err
}

// vouchFor returns the range of the index that has the hash of a block, with the seqs in the block.
func (p *plan) vouchFor(block *segment.Block) (_ *indexedRange, first, end int64) {
	var ends line.Ends
	firstLine, _, _ := bytes.Cut(block.Data, []byte("\n"))
	if len(p.indexed) == 0 || !ends.Scan(firstLine) {
		return nil, 0, 0
	}
	for i := range p.indexed {
		if end, ok := p.indexed[i].hashes.Vouch(ends.Seq, block); ok {
			return &p.indexed[i], ends.Seq, end
		}
	}
	return nil, 0, 0
}

// excludes reports whether the index makes it needless to test the record at seq.
func (p *plan) excludes(seq int64) bool {
	for _, c := range p.indexed {
		if seq >= c.first && seq < c.end {
			return !c.rows.Has(int(seq - c.first))
		}
	}
	return false
}

// size returns the number of records to read.
func (p *plan) size() int64 {
	size := max(p.end-p.first, 0)
	for _, c := range p.indexed {
		size += int64(c.rows.Len()) - max(min(c.end, p.end)-max(c.first, p.first), 0)
	}
	return size
}

// next returns the first seq to read that is not before seq.
func (p *plan) next(seq int64) int64 {
	for _, c := range p.indexed {
		if seq >= c.first && seq < c.end {
			if row, ok := c.rows.Next(int(seq - c.first)); ok {
				return c.first + int64(row)
			}
			seq = c.end
		}
	}
	return seq
}

// blocks returns the blocks that hold the records to read, in order.
func (p *plan) blocks(file *segment.File, seg segmentRange) (blocks []int, err error) {
	if p.size() == p.end-p.first {
		return p.allBlocks(file, seg)
	}
	for seq := p.next(p.first); seq < p.end; {
		block, after, err := file.Locate(seq)
		if err != nil {
			return nil, err
		}
		if len(blocks) == 0 || block > blocks[len(blocks)-1] {
			blocks = append(blocks, block)
		}
		seq = p.next(max(after, seq+1))
	}
	return blocks, nil
}

// allBlocks returns every block from the plan's first record to its last. It looks up only
// those two seqs, since the ones in between may be damaged.
func (p *plan) allBlocks(file *segment.File, seg segmentRange) (_ []int, err error) {
	first := 0
	if p.first > seg.First {
		if first, err = file.Find(p.first); err != nil {
			return nil, err
		}
	}
	blocks := file.Blocks(first)
	if p.end < seg.end {
		last, err := file.Find(p.end - 1)
		if err != nil {
			return nil, err
		}
		blocks = blocks[:min(max(last-first+1, 0), len(blocks))]
	}
	return blocks, nil
}
