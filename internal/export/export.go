// Package export hands out records, and only ones that it has verified.
//
// It reads the log twice. The first pass hashes every record up to the signed
// checkpoint, so that none can be changed to stay out of the selection, and it
// counts, so that the export can be recorded before a byte leaves. The second
// writes, and holds each chunk to what the first one saw.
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

	request   Request
	source    search.Source
	pick      func(*line.Ends) ([]byte, error)
	log       folder.Snapshot
	gaps      *gapWriter
	hidden    sensitive.Paths // by any of the node's logs, now or earlier
	unmatched sensitive.Paths // to redact, and in no row so far

	chunks []chunk
	digest hash.Hash // of the last chunk
}

// A chunk is a run of records whose selected rows are small enough to hold in memory.
type chunk struct {
	from, end int64
	bytes     int
	digest    [sha256.Size]byte
}

// prepare makes the first pass, over the records that the snapshot covers.
func prepare(ctx context.Context, source search.Source, log folder.Snapshot, r Request) (*Part, error) {
	frontier, err := folder.Base(source.FS)
	if err != nil {
		return nil, err
	}
	e := &Part{
		request: r, source: source, pick: source.Selector(r.Request, log.Extent), log: log,
		gaps: newGapWriter(frontier), digest: sha256.New(),
		FirstKept: frontier.Size(), Uncovered: max(log.Extent.End-log.Checkpoint.Size, 0), unmatched: slices.Clone(r.Redact),
	}
	if err := e.firstPass(ctx, frontier); err != nil {
		return nil, errors.Join(err, e.close())
	}
	return e, nil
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

// firstPass verifies every record after base, and selects.
func (e *Part) firstPass(ctx context.Context, base tree.Frontier) error {
	first, end := base.Size(), e.log.Checkpoint.Size
	_, err := e.log.Walk(ctx, base, end, func(r *folder.Row) error {
		if r.Rotation && e.Count > 0 {
			if err := e.gaps.end(); err != nil { // so that the verifier meets the root that it names
				return err
			}
		}
		if e.request.Progress != nil && r.Seq%4096 == 0 {
			e.request.Progress(r.Seq-first, 2*(end-first))
		}
		return e.selectRow(r)
	})
	if errors.Is(err, folder.ErrMismatch) {
		err = fmt.Errorf("nothing was exported: %w", err)
	}
	e.endChunk()
	return errors.Join(err, e.gaps.end())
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
		if last := len(e.chunks) - 1; last < 0 || e.chunks[last].bytes >= chunkBytes || r.Seq-e.chunks[last].end > maxSkip {
			e.endChunk()
			e.chunks = append(e.chunks, chunk{from: r.Seq})
		}
		p := &e.chunks[len(e.chunks)-1]
		e.Count, p.end, p.bytes = e.Count+1, r.Seq+1, p.bytes+len(shown)
		e.digest.Write(shown)
		e.digest.Write([]byte{'\n'})
	}
	switch {
	case e.request.Format != Bundle:
	case bytes.Equal(shown, r.Line):
		return e.gaps.end()
	default:
		e.gaps.skip(r.Seq, r.Leaf)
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
	cursor := segment.NewCursor(e.source.FS)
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
