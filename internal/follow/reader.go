package follow

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// readAhead is how many bytes a Reader reads before it looks for a signature to end on.
const readAhead = 512 << 10

// A Log is what a [Reader] needs of the log's writer. *store.Store is one.
type Log interface {
	// Tip returns how far the log is durable, and the hash of its last record.
	Tip() (segment.Extent, record.Hash)
	// Keys returns the public keys of all records up to there.
	Keys() *keys.History
}

// A Reader reads an open log from disk, and returns only records whose chain
// leads on to a valid signature. It holds at most one commit beyond readAhead,
// and serves one goroutine.
type Reader struct {
	log    Log
	cursor *segment.Cursor
	first  int64 // the seq of rows[0]
	rows   []Row
	data   []byte // the lines of rows
}

// A Row is a verified record.
type Row struct {
	Line   []byte
	Hash   record.Hash
	Signed bool // so a commit may end here
}

// A GapError says that the records from First up to End cannot be used. From a
// [Reader], Cause is a [*segment.PrunedError] or a [*segment.DamageError].
type GapError struct {
	First, End int64
	Cause      error
}

func (e *GapError) Error() string {
	if pruned, ok := errors.AsType[*segment.PrunedError](e.Cause); ok {
		return fmt.Sprintf("the records before seq %d were removed before they were sent", pruned.First)
	}
	if segment.IsDamage(e.Cause) {
		return fmt.Sprintf("the stored record at seq %d does not verify; run auditseal repair", e.First)
	}
	return e.Cause.Error()
}

func (e *GapError) Unwrap() error { return e.Cause }

// NewReader returns a reader of the log whose folder is fsys. It must be closed.
func NewReader(log Log, fsys fs.FS) *Reader {
	return &Reader{log: log, cursor: segment.NewCursor(fsys)}
}

// Close releases the reader's file.
func (r *Reader) Close() error { return r.cursor.Close() }

// Read returns some consecutive records from seq on, or none if the log ends
// there. They are valid until the next call. If the record at seq is pruned or
// does not verify, the error is a [*GapError].
func (r *Reader) Read(seq int64) ([]Row, error) {
	if seq < r.first || seq >= r.first+int64(len(r.rows)) {
		if err := r.fill(seq); err != nil {
			return nil, err
		}
	}
	return r.rows[seq-r.first:], nil
}

// Widen moves a gap's End on to the next record that can be read.
func (r *Reader) Widen(ctx context.Context, gap *GapError) {
	for ctx.Err() == nil {
		_, err := r.Read(gap.End)
		next, ok := errors.AsType[*GapError](err)
		if !ok || next.End <= gap.End { // as in a log that has no segment
			return
		}
		gap.End = next.End
	}
}

func (r *Reader) fill(seq int64) error {
	if cap(r.data) > 16*readAhead {
		r.data, r.rows = nil, nil
	}
	clear(r.rows) // they may point into an older, outgrown data
	r.first, r.rows, r.data = seq, r.rows[:0], r.data[:0]
	extent, last := r.log.Tip()
	err := r.readChain(extent)
	end := seq + int64(len(r.rows))
	if len(r.rows) > 0 && end == extent.End && r.rows[len(r.rows)-1].Hash == last {
		return nil // they chain to the hash that the writer has in memory, which saves a signature check
	}
	r.dropUnsigned()
	if len(r.rows) > 0 || end == seq && err == nil {
		return nil
	}
	if pruned, ok := errors.AsType[*segment.PrunedError](err); ok {
		return &GapError{seq, pruned.First, pruned}
	}
	if err == nil {
		err = &segment.DamageError{File: r.cursor.FileName(), Cause: fmt.Sprintf("no valid signature covers the record at seq %d", seq)}
	} else if !segment.IsDamage(err) {
		return err
	}
	return &GapError{seq, max(end, seq+1), err}
}

// readChain reads up to a signature, or until a line does not continue the chain.
func (r *Reader) readChain(extent segment.Extent) error {
	history := r.log.Keys()
	head := chain.Head{Log: history.Log, Keys: history, Next: r.first}
	var ends line.Ends
	for {
		lines, err := r.cursor.Lines(head.Next, extent)
		if err != nil || len(lines) == 0 {
			return err
		}
		for _, stored := range lines {
			ends.Scan(stored) // the cursor returns only well-formed lines
			if err := head.Extend(&ends, sha256.Sum256(stored)); err != nil {
				return &segment.DamageError{File: r.cursor.FileName(), Cause: err.Error()}
			}
			r.data = append(r.data, stored...)
			r.rows = append(r.rows, Row{slices.Clip(r.data[len(r.data)-len(stored):]), head.Hash, ends.Key != 0})
			if ends.Key != 0 && len(r.data) >= readAhead {
				return nil
			}
		}
	}
}

// dropUnsigned drops the rows after the last valid signature.
func (r *Reader) dropUnsigned() {
	history := r.log.Keys()
	var ends line.Ends
	for i, row := range slices.Backward(r.rows) {
		if row.Signed && ends.Scan(row.Line) && history.Check(&ends) == nil {
			return
		}
		r.rows = r.rows[:i]
	}
}
