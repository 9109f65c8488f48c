package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A closedRun uploads what the bucket lacks of a predecessor.
//
// The log may have archived more than the copy that was restored, and records that were taken in
// later lie in other segments than it had. So stored objects are compared with the log's signed
// tree, record by record, and never by their bytes. The log's identity key is gone, so the one
// checkpoint that can be uploaded is its last.
type closedRun struct {
	archive *Archive
	layout  layout
	log     folder.Snapshot
	signer  note.Signer // the successor's identity
	local   segment.Listing

	inv     *inventory
	records map[int64]piece
	starts  []int64 // of the segments that the bucket has, or has had
}

// uploadClosed brings the archive up to a predecessor's end. The records before confirmed count as
// archived if the bucket still lists them. It calls confirm with the seq after those that may be pruned.
func (a *Archive) uploadClosed(ctx context.Context, p engine.Predecessor, signer note.Signer, confirmed int64, confirm func(int64) error) (err error) {
	r := &closedRun{archive: a, layout: layout(p.Predecessor.Log), signer: signer}
	r.log = folder.Snapshot{FS: p.Dir, Extent: folder.ClosedExtent(p.Predecessor), History: p.Log.Keys()}
	if r.log.Checkpoint, err = folder.ReadCheckpoint(p.Dir, p.Log.Public()); err != nil {
		return err
	}
	if r.local, err = segment.List(p.Dir); err != nil {
		return err
	}
	next, err := r.begin(ctx, confirmed)
	for end := r.log.Checkpoint.Size; err == nil && next < end; {
		if err = confirm(min(next, r.inv.end)); err == nil {
			next, err = r.advance(ctx, next)
		}
	}
	if last := r.log.Checkpoint; err == nil && r.inv.end < last.Size {
		err = a.put(ctx, upload{key: r.layout.numbered(checkpointsDir, last.Size), data: last.Note}, false)
	}
	if err != nil {
		return err
	}
	return confirm(r.log.Checkpoint.Size)
}

// begin compares the bucket with the folder, and returns the seq at which to start.
func (r *closedRun) begin(ctx context.Context, confirmed int64) (_ int64, err error) {
	if r.inv, err = r.archive.inventory(ctx, r.layout); err != nil {
		return 0, err
	}
	first := r.local.First()
	r.records = map[int64]piece{}
	for _, p := range r.inv.records {
		r.records[p.seq] = p
	}
	starts := map[int64]bool{}
	for _, p := range slices.Concat(r.inv.records, r.inv.pieces[framesDir], r.inv.pieces[timesDir]) {
		starts[p.seq] = true
		if _, stored := r.records[p.seq]; !stored && p.seq >= first {
			confirmed = min(confirmed, p.seq)
		}
	}
	r.starts = slices.Sorted(maps.Keys(starts))
	switch {
	case r.inv.end == 0:
		all, err := beginning(r.log.FS, r.log.History, r.layout, first)
		if err != nil {
			return 0, err
		}
		return first, r.putAll(ctx, all, false)
	case r.inv.end < first:
		return 0, conflictf("%s lacks seq %d to %d, and the folder has pruned them; put its objects back, or archive to a new prefix",
			r.archive.LogURL(string(r.layout)), r.inv.end, first-1)
	}
	return max(min(confirmed, r.inv.end), first), r.checkCheckpoint(ctx)
}

// checkCheckpoint checks that the log signed the bucket's newest checkpoint. It may cover more
// than the folder has.
func (r *closedRun) checkCheckpoint(ctx context.Context) error {
	o := r.inv.checkpoint
	signed, err := r.archive.read(ctx, o, 0, min(o.size, maxCheckpointSize))
	if err != nil {
		return err
	}
	if theirs, err := tree.OpenCheckpoint(signed, r.log.History.Identity); err != nil || theirs.Size != r.inv.end {
		return conflictf("%s is not the checkpoint that its name says, signed by this log", r.archive.urlOf(o.key))
	}
	return nil
}

// advance confirms or uploads the records from next to the end of a segment, and returns that end.
func (r *closedRun) advance(ctx context.Context, next int64) (int64, error) {
	after, _ := slices.BinarySearch(r.starts, next+1)
	if after > 0 {
		if p, stored := r.records[r.starts[after-1]]; stored {
			if end, err := r.confirmStored(ctx, p, next); end > next || err != nil {
				return end, err
			}
		}
	}
	end := r.log.Checkpoint.Size
	at := r.local.Find(next)
	switch {
	case next < r.inv.end && after < len(r.starts): // a lost object goes back as it was
		end = min(end, r.starts[after], r.inv.end)
	case next < r.inv.end:
		end = min(end, r.inv.end)
	case at+1 < len(r.local.Segments):
		end = min(end, r.local.Segments[at+1].First)
	}
	return end, r.uploadRange(ctx, next, end)
}

// confirmStored checks that an object holds the log's records from next on, and returns the seq
// after them. It finishes an upload that the log's own writer had left unfinished.
func (r *closedRun) confirmStored(ctx context.Context, p piece, next int64) (end int64, _ error) {
	stored := &view{files: map[string]content{}}
	info := stored.addSegment(newCache(ctx, r.archive), p, r.inv.bySeq(framesDir))
	storedEnd := p.seq
	for ends, err := range folder.SegmentLines(stored, info) {
		if err != nil {
			return 0, err
		}
		storedEnd = ends.Seq + 1
	}
	end = min(storedEnd, r.log.Checkpoint.Size)
	if end <= next && p.seq < next {
		return next, nil
	}
	before, err := r.log.FrontierAt(next)
	if err != nil {
		return 0, err
	}
	s := &verifiedSegment{first: next, end: end, journals: map[folder.Journal][]byte{}}
	if end > next {
		_, err = r.log.WalkCopy(ctx, stored, before, end, s.noteRow)
	}
	switch {
	case end <= next || errors.Is(err, folder.ErrMismatch) || segment.IsDamage(err):
		return 0, conflictf("%s holds other records than this log's, and is never replaced; keep a copy of it, and remove it or archive to a new prefix", r.archive.urlOf(p.key))
	case err != nil || p.seq != next || next < r.inv.end:
		return end, err
	}
	for _, u := range s.uploads(r.layout)[1:] { // the pieces of the journals
		err := r.archive.put(ctx, u, true)
		if storedEnd > end { // a stored piece may have the later lines too
			err = unlessConflict(err)
		}
		if err != nil {
			return 0, err
		}
	}
	return end, nil
}

// uploadRange uploads the records from first up to end as one segment.
func (r *closedRun) uploadRange(ctx context.Context, first, end int64) error {
	from, err := r.cut(ctx, first, end)
	if err != nil {
		return err
	}
	suffix := zstdSuffix
	if r.archive.settings.Compression == "gzip" {
		suffix = gzipSuffix
	}
	s, err := readVerified(ctx, &r.log, from, first, end, suffix)
	if err != nil {
		return fmt.Errorf("verify the segment at seq %d: %w", first, err)
	}
	if err := r.putAll(ctx, s.uploads(r.layout), first < r.inv.end); err != nil {
		return err
	}
	times, err := s.timesUpload(r.layout, r.signer)
	if err != nil {
		return err
	}
	return unlessConflict(r.archive.put(ctx, times, first < r.inv.end)) // the log itself may have signed one
}

// cut returns a folder in which the records from first up to end are one segment, unverified.
func (r *closedRun) cut(ctx context.Context, first, end int64) (fs.FS, error) {
	at, localEnd := r.local.Find(first), r.log.Extent.End
	if at+1 < len(r.local.Segments) {
		localEnd = r.local.Segments[at+1].First
	}
	if at >= 0 && r.local.Segments[at].First == first && localEnd == end {
		return r.log.FS, nil
	}
	var lines []byte
	err := folder.Walk(ctx, r.log.FS, r.log.Extent, first, end, func(row *folder.Row) (bool, error) {
		lines = append(append(lines, row.Line...), '\n')
		return true, nil
	})
	return &view{files: map[string]content{segment.Info{First: first}.PlainName(): inMemory(lines)}}, err
}

func (r *closedRun) putAll(ctx context.Context, all []upload, lockExcused bool) error {
	for _, u := range all {
		if err := r.archive.put(ctx, u, lockExcused); err != nil {
			return err
		}
	}
	return nil
}
