package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
)

const maxCheckpointSize = 64 << 10

// An uploadRun uploads segments in order. It starts from a listing of the bucket,
// and is dropped at the first failure, after which the bucket's content is not
// known.
type uploadRun struct {
	archive *Archive
	log     *store.Store
	files   fs.FS
	layout  layout

	next       int64 // the first seq of the segment to upload
	confirmed  int64 // the seq after the last that may be pruned
	bucketSize int64 // the size of the bucket's checkpoint at the start
	// prunedStart is the first seq of a new archive of a pruned log, until the
	// archive has the pruning record that accounts for that. Before then it would
	// not verify, and so gets no checkpoint.
	prunedStart int64
	// What the bucket had of each segment, by its first seq.
	records, tables map[int64]object
}

// begin compares the bucket with the folder, and decides where to start. The
// records before confirmed count as archived if the bucket still lists them.
// Whatever else it holds is confirmed again, if the folder still has it.
func (r *uploadRun) begin(ctx context.Context, confirmed int64) error {
	inv, err := r.listBucket(ctx)
	if err != nil {
		return err
	}
	listing, err := segment.List(r.files)
	if err != nil {
		return err
	}
	first, url := listing.First(), r.archive.LogURL(string(r.layout))
	r.bucketSize, r.confirmed = inv.end, min(confirmed, inv.end)
	begunEarlier := slices.ContainsFunc(inv.records, func(p piece) bool { return p.seq < first })
	for _, local := range listing.Segments {
		if _, stored := r.records[local.First]; !stored {
			r.confirmed = min(r.confirmed, local.First)
		}
	}
	r.next = max(r.confirmed, first)
	switch {
	case inv.end < first && (inv.end > 0 || confirmed > 0 || begunEarlier):
		return conflictf("%s lacks seq %d to %d, and the folder has pruned them; put its objects back, or archive to a new prefix", url, inv.end, first-1)
	case inv.end > 0:
		r.confirmed = r.next
		return r.compare(ctx, inv.checkpoint)
	}
	r.prunedStart = first
	all, err := beginning(r.files, r.log.Keys(), r.layout, first)
	if err != nil {
		return err
	}
	return r.putAll(ctx, all)
}

func (r *uploadRun) listBucket(ctx context.Context) (*inventory, error) {
	inv, err := r.archive.inventory(ctx, r.layout)
	if err != nil {
		return nil, err
	}
	r.records, r.tables = map[int64]object{}, inv.bySeq(framesDir)
	for _, p := range inv.records {
		r.records[p.seq] = p.object
	}
	return inv, nil
}

// compare checks that the log extends the bucket's newest checkpoint.
func (r *uploadRun) compare(ctx context.Context, o object) error {
	signed, err := r.archive.read(ctx, o, 0, min(o.size, maxCheckpointSize))
	if err != nil {
		return err
	}
	theirs, err := tree.OpenCheckpoint(signed, r.log.Public().Identity)
	if err != nil || theirs.Size != r.bucketSize {
		return conflictf("%s is not the checkpoint that its name says, signed by this log", r.archive.urlOf(o.key))
	}
	if extent, _ := r.log.Extent(); theirs.Size <= extent.End {
		log, err := r.snapshot(ctx, theirs.Size)
		if err != nil {
			return err
		}
		if ours, err := log.FrontierAt(theirs.Size); err != nil || ours.Root() == theirs.Root {
			return err
		}
	}
	return conflictf("%s covers records that this log does not have: the folder was rewritten, cut short or restored from a backup", r.archive.urlOf(o.key))
}

// snapshot returns the log as of a checkpoint that covers at least size records.
func (r *uploadRun) snapshot(ctx context.Context, size int64) (folder.Snapshot, error) {
	newest, err := r.log.Checkpoint(ctx)
	if newest.Size < size { // on a full disk an older one may do
		return folder.Snapshot{}, errors.Join(fmt.Errorf("no checkpoint covers seq %d yet", size-1), err)
	}
	extent, _ := r.log.Tip()
	return folder.Snapshot{FS: r.files, Extent: extent, Checkpoint: newest, History: r.log.Keys()}, nil
}

// beginning lists log.pub, and the journals' copies of the records before first.
func beginning(files fs.FS, history *keys.History, l layout, first int64) ([]upload, error) {
	all := []upload{{key: l.root() + folder.PublicKeys, data: []byte(strings.Join(history.Lines[:], "\n") + "\n")}}
	for _, journal := range folder.Journals {
		var lines []byte
		for ends, err := range journal.Records(files, history) {
			if first == 0 || err == nil && ends.Seq >= first {
				break
			}
			if bad, ok := errors.AsType[*folder.JournalError](err); ok {
				return nil, &segment.DamageError{File: string(journal), Cause: fmt.Sprintf("line %d is not one that the log signed", bad.Line)}
			} else if err != nil {
				return nil, err
			}
			lines = append(append(lines, ends.Line...), '\n')
		}
		if lines != nil {
			all = append(all, upload{key: l.numbered(journalDir(journal), 0), data: lines})
		}
	}
	return all, nil
}

// uploadNext uploads the next segment, which must be closed.
func (r *uploadRun) uploadNext(ctx context.Context) error {
	s, err := r.readNext(ctx)
	if err != nil {
		return fmt.Errorf("verify the segment at seq %d: %w", r.next, err)
	}
	err = r.upload(ctx, s)
	if _, conflicts := errors.AsType[conflictError](err); !conflicts {
		return err
	}
	stored, readErr := r.asStored(ctx, *s)
	if stored == nil {
		return cmp.Or(readErr, err)
	}
	return r.upload(ctx, stored)
}

// upload stores a segment's objects, and last of all the checkpoint that makes it
// count as archived.
func (r *uploadRun) upload(ctx context.Context, s *verifiedSegment) error {
	times, err := s.timesUpload(r.layout, r.log.Identity())
	if err != nil {
		return err
	}
	all := append(s.uploads(r.layout), times)
	explained := s.prunedTo >= r.prunedStart
	if explained {
		checkpoint, err := tree.SignCheckpoint(&s.tree, r.log.Identity())
		if err != nil {
			return err
		}
		all = append(all, upload{key: r.layout.numbered(checkpointsDir, s.end), data: checkpoint.Note})
	}
	if err := r.putAll(ctx, all); err != nil {
		return err
	}
	r.next = s.end
	if explained {
		r.confirmed, r.prunedStart = s.end, 0
	}
	return nil
}

func (r *uploadRun) putAll(ctx context.Context, all []upload) error {
	for _, u := range all {
		// What was archived before locks were asked for has none.
		if err := r.archive.put(ctx, u, r.next < r.bucketSize); err != nil {
			return err
		}
	}
	return nil
}

// readNext returns the next segment, if it is the one that the log has signed.
func (r *uploadRun) readNext(ctx context.Context) (s *verifiedSegment, err error) {
	end := r.log.ClosedBefore()
	listing, err := segment.List(r.files)
	if err != nil {
		return nil, err
	}
	if after := listing.Find(r.next) + 1; after < len(listing.Segments) {
		end = min(end, listing.Segments[after].First)
	}
	log, err := r.snapshot(ctx, end)
	if err != nil {
		return nil, err
	}
	return readVerified(ctx, &log, log.FS, r.next, end, r.suffix())
}

// suffix keeps the compression that an interrupted upload chose. A second object
// for the segment would show a query engine its records twice.
func (r *uploadRun) suffix() string {
	if o, begun := r.records[r.next]; begun {
		return o.key[strings.LastIndex(o.key, ".jsonl"):]
	}
	if r.archive.settings.Compression == "gzip" {
		return gzipSuffix
	}
	return zstdSuffix
}
