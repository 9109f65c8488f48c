package follow_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

var firstSegment = segment.Info{}.PlainName()

// threeCommits returns a closed log whose commits are seq 0, 1 to 3, and 4 to 6.
func threeCommits(t *testing.T, segmentSize int64) (*store.Store, *faultfs.FS) {
	files := faultfs.New(1)
	log, err := store.Open(files, store.Options{SegmentSize: segmentSize, Logger: logtest.Quiet()})
	logtest.Check(t, err)
	var encoder line.Encoder
	for range 2 {
		drafts := make([]line.Draft, 3)
		for i := range drafts {
			drafts[i], err = encoder.Encode(&line.Entry{Event: logtest.Event(i)}, line.Limits{}.OrDefault(), time.Now())
			logtest.Check(t, err)
		}
		ticket, err := log.Submit(t.Context(), drafts...)
		logtest.Check(t, err)
		_, err = ticket.Wait(t.Context())
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	return log, files
}

func storedLines(files *faultfs.FS) [][]byte {
	return slices.Collect(line.Each(bytes.Clone(files.Snapshot()[firstSegment].Data)))
}

func wantRows(t *testing.T, r *follow.Reader, from int64, count int) []follow.Row {
	t.Helper()
	rows, err := r.Read(from)
	if err != nil || len(rows) != count {
		t.Fatalf("from seq %d: %d rows (%v), want %d", from, len(rows), err, count)
	}
	return rows
}

func wantGap(t *testing.T, r *follow.Reader, first, end int64) *follow.GapError {
	t.Helper()
	rows, err := r.Read(first)
	gap, ok := errors.AsType[*follow.GapError](err)
	if !ok || len(rows) > 0 {
		t.Fatalf("from seq %d: %d rows (%v), want a gap", first, len(rows), err)
	}
	r.Widen(t.Context(), gap)
	if gap.First != first || gap.End != end {
		t.Fatalf("the gap is from %d up to %d, want from %d up to %d", gap.First, gap.End, first, end)
	}
	return gap
}

func TestReaderReturnsASoundLogFromAnySeq(t *testing.T) {
	log, files := threeCommits(t, 0)
	lines := storedLines(files)
	r := follow.NewReader(log, files)
	defer r.Close()
	for _, from := range []int{5, 7, 0, 2} {
		for i, row := range wantRows(t, r, int64(from), 7-from) {
			seq := from + i
			if !bytes.Equal(row.Line, lines[seq]) || row.Hash != sha256.Sum256(lines[seq]) || row.Signed != (seq%3 == 0) {
				t.Errorf("seq %d is %s, signed: %v", seq, row.Line, row.Signed)
			}
		}
	}
}

func TestReaderWithholdsAChangedRecord(t *testing.T) {
	for _, c := range []struct{ changed, gapFirst, gapEnd int64 }{
		{2, 1, 3}, // no signature covers seq 1 any more
		{6, 4, 7}, // no later line shows the change
	} {
		log, files := threeCommits(t, 0)
		lines := storedLines(files)
		const action = `"action":"`
		lines[c.changed][bytes.Index(lines[c.changed], []byte(action))+len(action)] = 'z'
		logtest.Check(t, disk.WriteFile(files, firstSegment, append(bytes.Join(lines, []byte("\n")), '\n')))
		r := follow.NewReader(log, files)
		wantRows(t, r, 0, int(c.gapFirst))
		if gap := wantGap(t, r, c.gapFirst, c.gapEnd); !segment.IsDamage(gap) {
			t.Errorf("the cause is %v, want damage", gap.Cause)
		}
		wantRows(t, r, c.gapEnd, int(7-c.gapEnd))
		logtest.Check(t, r.Close())
	}
}

// A shortLog ends at another extent than its last record's hash does.
type shortLog struct {
	*store.Store
	extent segment.Extent
}

func (l shortLog) Tip() (segment.Extent, record.Hash) {
	_, last := l.Store.Tip()
	return l.extent, last
}

func TestReaderWithholdsAnUnsignedEnd(t *testing.T) {
	log, files := threeCommits(t, 0)
	extent, _ := log.Tip()
	extent.End--
	extent.Bytes -= int64(len(storedLines(files)[6])) + 1
	r := follow.NewReader(shortLog{log, extent}, files)
	defer r.Close()
	wantRows(t, r, 0, 4)
	if gap := wantGap(t, r, 4, 6); !segment.IsDamage(gap) {
		t.Errorf("the gap is not reported as damage: %v", gap.Cause)
	}
}

func TestReaderReportsPrunedRecords(t *testing.T) {
	log, files := threeCommits(t, 1) // a segment for each record
	logtest.Check(t, log.RemoveBefore(3))
	r := follow.NewReader(log, files)
	defer r.Close()
	gap := wantGap(t, r, 1, 3)
	if _, pruned := errors.AsType[*segment.PrunedError](gap); !pruned {
		t.Errorf("the cause is %v, want a pruning", gap.Cause)
	}
	wantRows(t, r, 3, 4)
}
