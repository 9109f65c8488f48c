// Package export hands out records, and only ones that it has verified.
//
// It makes two passes. The first rebuilds the checkpoint's signed root, and it
// counts, so that the export can be recorded before a byte leaves. The second
// writes, and holds each chunk to what the first one saw.
//
// No record may be changed to stay out of the selection. So the first pass either
// selects through the search, whose index is signed (indexed.go), or hashes every record.
//
// Where records are damaged or missing, the first pass takes the tree's hashes in
// their place, and the export names them as left out (damage.go).
package export

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// Bundle is the default format.
const Bundle = "bundle"

// Formats lists what an export can be written as.
func Formats() []string { return append([]string{Bundle}, render.Formats()...) }

// A Request says what to export, and how.
type Request struct {
	search.Request
	Log      string // the id of the only log to export, or "" for all
	Format   string
	Redact   sensitive.Paths
	Progress func(done, total int64) // may be nil
}

// A Part is the verified selection from one log of an export, ready to be written.
type Part struct {
	// Count is the number of records selected.
	Count int64
	// FirstKept is where the log starts, which is past 0 if it was pruned.
	FirstKept int64
	// Uncovered counts the records after the checkpoint, which are left out.
	Uncovered int64
	// LeftOut are the records that the selection could reach, and that cannot be verified.
	LeftOut []record.Range
	// Unsealed are rows that a bundle cannot tie to the next key rotation, which lies in damage.
	Unsealed []record.Range
	// Indexed says that it was selected through the search, and not by reading every record.
	Indexed bool

	request   Request
	source    search.Source
	pick      func(*line.Ends) ([]byte, error)
	log       folder.Snapshot
	listing   segment.Listing // as the first pass found it, if the log is sound
	gaps      *gapWriter
	hidden    sensitive.Paths // by any of the node's logs, now or earlier
	unmatched sensitive.Paths // to redact, and in no row so far

	unsealed         *record.Range // the rows since the last key rotation
	skippedRotations []int64

	chunks      []chunk
	digest      hash.Hash // of the last chunk
	interrupted bool      // a hole follows the last chunk
}

// A chunk is a run of records whose selected rows are small enough to hold in memory.
type chunk struct {
	from, end int64
	bytes     int
	digest    [sha256.Size]byte
}

// prepare makes the first pass, over the records that the snapshot covers. If the search or the
// stored tree fails it, it starts again and reads every record. If that meets damage, it starts
// again and goes around it.
func prepare(ctx context.Context, source search.Source, log folder.Snapshot, r Request) (e *Part, err error) {
	try := func(pass func(*Part, context.Context) error) {
		e = &Part{
			request: r, source: source, pick: source.Selector(r.Request, log.Extent), log: log,
			gaps: newGapWriter(tree.Frontier{}), digest: sha256.New(),
			Uncovered: max(log.Extent.End-log.Checkpoint.Size, 0), unmatched: slices.Clone(r.Redact),
		}
		if err = pass(e, ctx); err == nil {
			e.endChunk()
			err = e.gaps.end()
		}
	}
	if !r.Scan {
		try((*Part).passThroughIndex)
		if err == nil {
			e.Indexed = true
			return e, nil
		}
		_ = e.gaps.spool.close() // at worst, a temporary file of hashes stays
	}
	for _, pass := range []func(*Part, context.Context) error{(*Part).passOverAll, (*Part).passAroundDamage} {
		try(pass)
		if err == nil {
			return e, nil
		}
		if !errors.Is(err, errOlderSegments) && !errors.Is(err, folder.ErrMismatch) && !folder.Unreadable(err) {
			return nil, errors.Join(err, e.close())
		}
		err = errors.Join(err, e.gaps.spool.close())
	}
	return nil, errors.Join(fmt.Errorf("nothing was exported: %w", err), e.close())
}

// Log returns the log's id.
func (e *Part) Log() string { return e.log.History.Log }

func (e *Part) close() error {
	err := e.gaps.spool.close()
	if keys := e.source.Protected.Keys; keys != nil {
		err = errors.Join(err, keys.Close())
	}
	return err
}

// row returns what the export shows of a record, or nil.
func (e *Part) row(ends *line.Ends) ([]byte, error) {
	shown, err := e.pick(ends)
	if shown == nil {
		return nil, err
	}
	return e.redact(shown), nil
}

var errOlderSegments = errors.New("the folder has segments from before its pruning")

// start begins a first pass over a sound log, and returns the tree of its pruned records.
func (e *Part) start() (tree.Frontier, error) {
	base, err := folder.Base(e.source.FS)
	if err != nil {
		return base, err
	}
	listing, err := segment.List(e.source.FS)
	if err != nil {
		return base, err
	}
	if listing.First() < base.Size() {
		return base, errOlderSegments
	}
	e.listing, e.gaps, e.FirstKept = listing, newGapWriter(base), base.Size()
	return base, nil
}

// passOverAll is the full pass: a first pass that reads every record of a sound log.
func (e *Part) passOverAll(ctx context.Context) error {
	base, err := e.start()
	if err == nil {
		_, err = e.log.Walk(ctx, base, e.log.Checkpoint.Size, e.visit)
	}
	return err
}

// visit takes the first pass over one record.
func (e *Part) visit(r *folder.Row) error {
	if r.Rotation {
		if err := e.reachRotation(); err != nil {
			return err
		}
	}
	if r.Seq%4096 == 0 {
		e.reportProgress(r.Seq)
	}
	return e.selectRow(r)
}

// reportProgress says that the first pass, which is half of the work, has reached seq.
func (e *Part) reportProgress(seq int64) {
	if e.request.Progress != nil {
		e.request.Progress(max(seq-e.FirstKept, 0), 2*(e.log.Checkpoint.Size-e.FirstKept))
	}
}

// reachRotation ends the open gap, so that the verifier meets the root that a key rotation names.
func (e *Part) reachRotation() error {
	e.unsealed = nil
	if e.Count == 0 {
		return nil
	}
	return e.gaps.end()
}

// selectRow counts a record and adds it to the current chunk's digest if it is selected. A
// bundle covers every other record with a gap.
func (e *Part) selectRow(r *folder.Row) error {
	const chunkBytes, maxSkip = 1 << 20, 512
	shown, err := e.row(&r.Ends)
	if err != nil {
		return err
	}
	if shown != nil {
		if last := len(e.chunks) - 1; last < 0 || e.interrupted || e.chunks[last].bytes >= chunkBytes || r.Seq-e.chunks[last].end > maxSkip {
			e.endChunk()
			e.chunks, e.interrupted = append(e.chunks, chunk{from: r.Seq}), false
		}
		p := &e.chunks[len(e.chunks)-1]
		e.Count, p.end, p.bytes = e.Count+1, r.Seq+1, p.bytes+len(shown)
		e.digest.Write(shown)
		e.digest.Write([]byte{'\n'})
	}
	switch {
	case e.request.Format != Bundle:
	case bytes.Equal(shown, r.Line):
		if e.unsealed == nil {
			e.unsealed = &record.Range{First: r.Seq}
		}
		e.unsealed.Last = r.Seq
		return e.gaps.end()
	default:
		e.gaps.skip(tree.Node{Index: r.Seq, Hash: r.Leaf})
	}
	return nil
}

func (e *Part) endChunk() {
	if last := len(e.chunks) - 1; last >= 0 {
		e.digest.Sum(e.chunks[last].digest[:0])
		e.digest.Reset()
	}
}

// writeRows is the second pass. It gives emit whole lines and, a line for each, the
// stored record as far as its clock, which the row may hide.
func (e *Part) writeRows(ctx context.Context, emit func(rows, clocks []byte) error) error {
	cursor := segment.NewListedCursor(e.source.FS, e.listing)
	defer cursor.Close()
	var rows, clocks []byte
	var ends line.Ends
	for i, p := range e.chunks {
		rows, clocks = rows[:0], clocks[:0]
		for seq := p.from; seq < p.end; seq++ {
			stored, err := cursor.Line(seq, e.log.Extent)
			if err == nil && !ends.Scan(stored) {
				err = changed(p.from)
			} else if err == nil {
				stored, err = e.row(&ends)
			}
			if err != nil {
				return err
			}
			if stored != nil {
				rows = append(append(rows, stored...), '\n')
				clocks = append(append(clocks, ends.Line[:bytes.Index(ends.Line, ends.HLC)+len(ends.HLC)]...), '\n')
			}
		}
		if sha256.Sum256(rows) != p.digest {
			return changed(p.from)
		}
		if err := errors.Join(ctx.Err(), emit(rows, clocks)); err != nil {
			return err
		}
		if e.request.Progress != nil {
			e.request.Progress(int64(len(e.chunks)+i+1), int64(2*len(e.chunks)))
		}
	}
	return nil
}

func changed(from int64) error {
	return fmt.Errorf("the records from seq %d on changed, or were erased, during the export; try again", from)
}
