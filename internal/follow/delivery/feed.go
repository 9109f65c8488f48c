package delivery

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// readAhead is how many bytes a feed reads before it looks for a signature to end on.
const readAhead = 512 << 10

// A feed reads a log's lines, and gives out only those that a signature
// covers. It holds at most one commit beyond readAhead.
type feed struct {
	source *Source
	cursor *segment.Cursor
	first  int64 // the seq of rows[0]
	rows   []row
	data   []byte
}

type row struct {
	start, end int // in data
	hash       record.Hash
	signed     bool
}

func newFeed(source *Source) *feed {
	return &feed{source: source, cursor: segment.NewCursor(source.FS)}
}

func (f *feed) line(r *row) []byte { return f.data[r.start:r.end:r.end] }

// A gapError says that the records before end cannot be sent.
type gapError struct {
	end   int64
	cause error
}

func (e *gapError) Error() string { return e.cause.Error() }

// from returns some verified rows from seq on, or none if the log ends there.
func (f *feed) from(seq int64) ([]row, error) {
	if seq < f.first || seq >= f.first+int64(len(f.rows)) {
		if err := f.fill(seq); err != nil {
			return nil, err
		}
	}
	return f.rows[seq-f.first:], nil
}

func (f *feed) fill(seq int64) error {
	if cap(f.data) > 16*readAhead {
		f.data, f.rows = nil, nil
	}
	f.first, f.rows, f.data = seq, f.rows[:0], f.data[:0]
	extent, last := f.source.Log.Tip()
	err := f.readChain(extent)
	end := seq + int64(len(f.rows))
	if len(f.rows) > 0 && end == extent.End && f.rows[len(f.rows)-1].hash == last {
		return nil // the writer's own memory vouches for these
	}
	f.keepSigned()
	if len(f.rows) > 0 || end == seq && err == nil {
		return nil
	}
	if pruned, ok := errors.AsType[*segment.PrunedError](err); ok {
		return &gapError{pruned.First, fmt.Errorf("the records before seq %d were removed before they were sent", pruned.First)}
	}
	if err != nil && !segment.IsDamage(err) {
		return err
	}
	return &gapError{max(end, seq+1), fmt.Errorf("the stored record at seq %d does not verify; run auditseal verify", seq)}
}

// readChain reads up to a signature, or until a line does not follow the one before.
func (f *feed) readChain(extent segment.Extent) error {
	var ends line.Ends
	for {
		lines, err := f.cursor.Lines(f.first+int64(len(f.rows)), extent)
		if err != nil || len(lines) == 0 {
			return err
		}
		for _, stored := range lines {
			ends.Scan(stored) // the cursor returns only lines that pass
			if len(f.rows) > 0 && !ends.Follows(&f.rows[len(f.rows)-1].hash) {
				return nil
			}
			start := len(f.data)
			f.data = append(f.data, stored...)
			f.rows = append(f.rows, row{start, len(f.data), sha256.Sum256(stored), ends.Key != 0})
			if ends.Key != 0 && len(f.data) >= readAhead {
				return nil
			}
		}
	}
}

// keepSigned drops the rows after the last valid signature.
func (f *feed) keepSigned() {
	history := f.source.Log.Keys()
	var ends line.Ends
	for i, r := range slices.Backward(f.rows) {
		if r.signed && ends.Scan(f.line(&r)) && history.Check(&ends) == nil {
			return
		}
		f.rows = f.rows[:i]
	}
}

// widen moves a gap's end to the next record that can be sent.
func (f *feed) widen(ctx context.Context, gap *gapError) {
	for ctx.Err() == nil {
		_, err := f.from(gap.end)
		next, ok := errors.AsType[*gapError](err)
		if !ok {
			return
		}
		gap.end = next.end
	}
}
