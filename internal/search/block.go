package search

import (
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A blockResult is what a worker found in one block. Its memory is reused for later blocks.
type blockResult struct {
	hits       []Hit
	data       []byte         // which the hits point into
	first, end int64          // the seqs in the block
	wanted     int64          // how many of them the plan asks for
	failed     []record.Range // those of them that failed verification
	lines      []scannedLine  // scratch
	outOfOrder bool
	err        error
}

// blockPool keeps a search for a few records from touching fresh memory for each.
var blockPool sync.Pool

func borrowBlock() *segment.Block {
	if block, ok := blockPool.Get().(*segment.Block); ok {
		return block
	}
	return new(segment.Block)
}

// A blockReader tests the records in the blocks of one segment, on worker goroutines.
type blockReader struct {
	*scan
	file     *segment.File
	plan     *plan
	verifier verifier
}

func (r *blockReader) read(n int, found *blockResult) {
	*found = blockResult{hits: found.hits[:0], data: found.data[:0], lines: found.lines[:0]}
	block := borrowBlock()
	defer blockPool.Put(block)
	if found.err = r.file.Read(n, block); found.err != nil {
		return
	}
	if indexed, first, end := r.plan.vouchFor(block); indexed != nil {
		found.first, found.end = first, end
		r.readVouched(block.Data, indexed, found)
	} else {
		r.readAndVerify(n, r.file.WithoutCorrupt(block), found)
	}
}

// readVouched takes lines that are known to be genuine, and so to be well formed and in order.
func (r *blockReader) readVouched(lines []byte, indexed *indexedRange, found *blockResult) {
	isWanted := func(seq int64) bool {
		return seq >= r.plan.first && seq < r.plan.end && indexed.rows.Has(int(seq-indexed.first))
	}
	for seq := found.first; seq < found.end; seq++ {
		if isWanted(seq) {
			found.wanted++
		}
	}
	// The quick tests go by the stored text, so they do not hold for encrypted values.
	quick := found.wanted > fewRecords && !r.cautious && len(r.Filter) > 0 && !r.protected.ContainsMarker(lines)
	if quick && !r.Filter.MayBeIn(lines) {
		return
	}
	var ends line.Ends
	seq, left := found.first, found.wanted
	for stored := range line.Each(lines) {
		if left == 0 || found.err != nil {
			return
		}
		if isWanted(seq) {
			left--
			if (!quick || r.Filter.MayBeIn(stored)) && ends.Scan(stored) {
				r.test(&ends, true, found)
			}
		}
		seq++
	}
}

// fewRecords are quicker to test one by one than the whole block is.
const fewRecords = 8

// readAndVerify takes lines that could be anything.
func (r *blockReader) readAndVerify(n int, lines []byte, found *blockResult) {
	firstWanted := -1
	for stored := range line.Each(lines) {
		found.lines = append(found.lines, scannedLine{})
		l := &found.lines[len(found.lines)-1]
		if l.wellFormed = l.Scan(stored); !l.wellFormed {
			found.outOfOrder = true
			continue
		}
		if found.end == 0 {
			found.first = l.Seq
		} else if l.Seq != found.end {
			found.outOfOrder = true
		}
		found.end = l.Seq + 1
		// A segment that was repaired may run on into one that has been copied back since.
		if l.wanted = !r.plan.excludes(l.Seq) && (l.Seq >= r.plan.first && l.Seq < r.plan.end || found.outOfOrder); l.wanted && firstWanted < 0 {
			firstWanted = len(found.lines) - 1
		}
	}
	if firstWanted < 0 {
		return
	}
	r.verifier.verify(n, found.lines[firstWanted:], firstWanted == 0)
	for i := firstWanted; i < len(found.lines) && found.err == nil; i++ {
		l := &found.lines[i]
		inRange := l.Seq >= r.plan.first && l.Seq < r.plan.end
		if !l.wanted || l.genuine && !inRange { // which is another segment's to show
			continue
		}
		if inRange {
			found.wanted++
		}
		if last := len(found.failed) - 1; !l.genuine && last >= 0 && found.failed[last].Last+1 == l.Seq {
			found.failed[last].Last = l.Seq
		} else if !l.genuine {
			found.failed = append(found.failed, record.Range{First: l.Seq, Last: l.Seq})
		}
		r.test(&l.Ends, l.genuine, found)
	}
}

// test adds a record to the hits if the request selects it.
func (r *blockReader) test(ends *line.Ends, genuine bool, found *blockResult) {
	start := len(found.data)
	shown, err := r.selectLine(ends)
	if shown != nil && err == nil {
		found.data, err = r.extract(found.data, shown, ends)
	}
	switch {
	case err != nil && (genuine || r.source.Log == ""):
		found.err = err
	case err != nil: // an altered value need not decrypt, and the record is reported anyway
		found.data = found.data[:start]
	case shown != nil:
		found.hits = append(found.hits, Hit{Log: r.source.Log, Seq: ends.Seq, Line: slices.Clip(found.data[start:]), Unverified: !genuine})
	}
}
