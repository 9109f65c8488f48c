package search

import (
	"bufio"
	"embed"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/capture"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
)

// excerptBlockSize is how many bytes of rows are compressed together.
const excerptBlockSize = 256 << 10

// An Excerpt is some of a log's records, such as the rows of a bundle. They have gaps in seq,
// and values in them may be redacted or revealed, so a search cannot verify them: whoever
// makes the excerpt does. It keeps them in memory, compressed, so they cannot change after that.
type Excerpt struct {
	// Damage is yielded at the start of every search.
	Damage []error
	// Unverified marks every hit.
	Unverified bool

	blocks  []excerptBlock
	end     int64 // past the highest seq
	decoder *zstd.Decoder
}

type excerptBlock struct {
	first, end int64 // its seqs lie in this range
	compressed []byte
}

// ReadExcerpt reads rows in the order of their seqs, one to a line. Errors name them as file.
func ReadExcerpt(rows io.Reader, file string) (*Excerpt, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	e := &Excerpt{}
	if e.decoder, err = zstd.NewReader(nil); err != nil { // without a stream, it needs no closing
		return nil, err
	}
	var data []byte
	block, malformed := excerptBlock{first: math.MaxInt64}, 0
	closeBlock := func() {
		block.compressed = slices.Clone(encoder.EncodeAll(data, nil))
		e.blocks, e.end = append(e.blocks, block), max(e.end, block.end)
		block, data = excerptBlock{first: math.MaxInt64}, data[:0]
	}
	lines := bufio.NewScanner(rows)
	lines.Buffer(nil, capture.MaxLine)
	for lines.Scan() {
		var ends line.Ends
		if !scanRow(&ends, lines.Bytes()) {
			malformed++
			continue
		}
		block.first, block.end = min(block.first, ends.Seq), max(block.end, ends.Seq+1)
		data = append(append(data, ends.Line...), '\n')
		if len(data) >= excerptBlockSize {
			closeBlock()
		}
	}
	if len(data) > 0 {
		closeBlock()
	}
	if err := lines.Err(); err != nil {
		e.Damage = append(e.Damage, &segment.DamageError{File: file, Cause: "it cannot be read to its end: " + err.Error()})
	}
	if malformed > 0 {
		e.Damage = append(e.Damage, &segment.DamageError{File: file, Cause: fmt.Sprintf("%d of its rows are malformed, and were not searched", malformed)})
	}
	return e, nil
}

// scanRow is [line.Ends.Scan] for a row that may have lost its stored form.
func scanRow(ends *line.Ends, row jsonx.Value) bool {
	if ends.Scan(row) {
		return true
	}
	seq, ok := row.Get("seq").Int()
	*ends = line.Ends{Line: row, Seq: seq, RecordedAt: row.Get("recorded_at").Bytes(), HLC: row.Get("hlc").Bytes(), Time: row.Get("ts").Bytes()}
	return ok && seq >= 0 && seq < math.MaxInt64 && !line.ParseTime(ends.RecordedAt).IsZero()
}

// Source returns the excerpt as a log to search. It has no files, and so no keys to protected values.
func (e *Excerpt) Source(log string) Source {
	return Source{
		FS: embed.FS{}, Log: log, Protected: privacy.Reader{Scheme: privacy.NewScheme(log)}, excerpt: e,
		Extent: func() (segment.Extent, <-chan struct{}, error) { return segment.Extent{End: e.end}, nil, nil },
	}
}

// An excerptResult is what a worker found in one block. Its memory is reused for later blocks.
type excerptResult struct {
	hits       []Hit
	rows, data []byte // the hits point into data
	err        error
}

// scanExcerpt takes the place of a scan of segments.
func (s *scan) scanExcerpt(e *Excerpt) error {
	for _, damage := range e.Damage {
		if !s.yield(Hit{}, damage) {
			return errStopped
		}
	}
	var blocks []int
	for n, block := range e.blocks {
		if block.first < s.Before && block.end > s.From {
			blocks = append(blocks, n)
		}
	}
	if s.Reverse {
		slices.Reverse(blocks)
	}
	for found := range parallel.Map(blocks, func(n int, found *excerptResult) { found.err = s.scanExcerptBlock(e, n, found) }) {
		if found.err != nil {
			return found.err
		}
		if s.Reverse {
			slices.Reverse(found.hits)
		}
		for _, hit := range found.hits {
			if !s.yield(hit, nil) {
				return errStopped
			}
		}
		if err := s.ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// scanExcerptBlock tests the rows of block n. It runs on a worker goroutine.
func (s *scan) scanExcerptBlock(e *Excerpt, n int, found *excerptResult) (err error) {
	found.hits, found.data = found.hits[:0], found.data[:0]
	if found.rows, err = e.decoder.DecodeAll(e.blocks[n].compressed, found.rows[:0]); err != nil {
		return err
	}
	var ends line.Ends
	for row := range line.Each(found.rows) {
		scanRow(&ends, row) // ReadExcerpt kept only those that pass
		shown, err := s.selectLine(&ends)
		if err != nil {
			return err
		}
		if shown == nil {
			continue
		}
		start := len(found.data)
		if found.data, err = s.extract(found.data, shown, &ends); err != nil {
			return err
		}
		found.hits = append(found.hits, Hit{Log: s.source.Log, Seq: ends.Seq, Line: slices.Clip(found.data[start:]), Unverified: e.Unverified})
	}
	return nil
}
