package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// A course is a run of uploads. It starts from what the bucket holds, and ends at the first failure.
type course struct {
	archive *Archive
	log     *store.Store
	files   fs.FS
	layout  layout

	next      int64 // the first seq of the segment to upload
	confirmed int64 // the seq after the last that may be pruned
	found     int64 // the size of the bucket's checkpoint at the start
	// unexplained is the seq at which a new archive starts, as long as it lacks
	// the pruning record that accounts for that. Until then it would not verify,
	// and so gets no checkpoint.
	unexplained int64
	// What the bucket had of each segment, by its first seq.
	records, tables map[int64]object
}

// begin takes up the work after the records before confirmed. Whatever else the
// bucket holds is confirmed again, if the folder still has it.
func (c *course) begin(ctx context.Context, confirmed int64) error {
	inv, err := c.takeStock(ctx)
	if err != nil {
		return err
	}
	listing, err := segment.List(c.files)
	if err != nil {
		return err
	}
	first, url := listing.First(), c.archive.LogURL(string(c.layout))
	c.found, c.confirmed = inv.end, min(confirmed, inv.end)
	begunEarlier := slices.ContainsFunc(inv.records, func(p piece) bool { return p.seq < first })
	for _, local := range listing.Segments {
		if _, stored := c.records[local.First]; !stored {
			c.confirmed = min(c.confirmed, local.First)
		}
	}
	c.next = max(c.confirmed, first)
	switch {
	case inv.end < first && (inv.end > 0 || confirmed > 0 || begunEarlier):
		return conflictf("%s lacks seq %d to %d, and the folder has pruned them; put its objects back, or archive to a new prefix", url, inv.end, first-1)
	case inv.end > 0:
		c.confirmed = c.next
		return c.compare(ctx, inv.checkpoint)
	}
	c.unexplained = first
	return c.uploadBeginning(ctx, first)
}

func (c *course) takeStock(ctx context.Context) (*inventory, error) {
	inv, err := c.archive.inventory(ctx, c.layout)
	if err != nil {
		return nil, err
	}
	c.records, c.tables = map[int64]object{}, map[int64]object{}
	for _, p := range inv.pieces[framesDir] {
		c.tables[p.seq] = p.object
	}
	for _, p := range inv.records {
		c.records[p.seq] = p.object
	}
	return inv, nil
}

// compare checks that the log extends the bucket's newest checkpoint.
func (c *course) compare(ctx context.Context, o object) error {
	const longest = 64 << 10
	signed, err := c.archive.read(ctx, o, 0, min(o.size, longest))
	if err != nil {
		return err
	}
	theirs, err := tree.OpenCheckpoint(signed, c.log.Public().Identity)
	if err != nil || theirs.Size != c.found {
		return conflictf("%s is not the checkpoint that its name says, signed by this log", c.archive.urlOf(o.key))
	}
	if extent, _ := c.log.Extent(); theirs.Size <= extent.End {
		log, err := c.snapshot(ctx, theirs.Size)
		if err != nil {
			return err
		}
		if ours, err := log.FrontierAt(theirs.Size); err != nil || ours.Root() == theirs.Root {
			return err
		}
	}
	return conflictf("%s covers records that this log does not have: the folder was rewritten, cut short or restored from a backup", c.archive.urlOf(o.key))
}

// snapshot returns the log as of a checkpoint that covers at least size records.
func (c *course) snapshot(ctx context.Context, size int64) (folder.Snapshot, error) {
	newest, err := c.log.Checkpoint(ctx)
	if newest.Size < size { // on a full disk an older one may do
		return folder.Snapshot{}, errors.Join(fmt.Errorf("no checkpoint covers seq %d yet", size-1), err)
	}
	extent, _ := c.log.Tip()
	return folder.Snapshot{FS: c.files, Extent: extent, Checkpoint: newest, History: c.log.Keys()}, nil
}

// uploadBeginning uploads log.pub, and the journals' copies of the records before first.
func (c *course) uploadBeginning(ctx context.Context, first int64) error {
	history := c.log.Keys()
	all := []upload{{key: c.layout.root() + folder.PublicKeys, data: []byte(strings.Join(history.Lines[:], "\n") + "\n")}}
	for _, journal := range folder.Journals {
		var lines []byte
		for ends, err := range journal.Records(c.files, history) {
			if first == 0 || err == nil && ends.Seq >= first {
				break
			}
			if bad, ok := errors.AsType[*folder.JournalError](err); ok {
				return &segment.DamageError{File: string(journal), Cause: fmt.Sprintf("line %d is not one that the log signed", bad.Line)}
			} else if err != nil {
				return err
			}
			lines = append(append(lines, ends.Line...), '\n')
		}
		if lines != nil {
			all = append(all, upload{key: c.layout.numbered(journalDir(journal), 0), data: lines})
		}
	}
	return c.putAll(ctx, all)
}

// step uploads the next segment, which must be closed.
func (c *course) step(ctx context.Context) error {
	p, err := c.verified(ctx)
	if err != nil {
		return fmt.Errorf("verify the segment at seq %d: %w", c.next, err)
	}
	err = c.upload(ctx, p)
	if _, conflicts := errors.AsType[conflict](err); !conflicts {
		return err
	}
	stored, unread := c.asStored(ctx, *p)
	if stored == nil {
		return cmp.Or(unread, err)
	}
	return c.upload(ctx, stored)
}

func (c *course) upload(ctx context.Context, p *parcel) error {
	all := p.uploads(c.layout)
	explained := p.prunedTo >= c.unexplained
	if explained {
		checkpoint, err := tree.SignCheckpoint(&p.tree, c.log.Identity())
		if err != nil {
			return err
		}
		all = append(all, upload{key: c.layout.numbered(checkpointsDir, p.end), data: checkpoint.Note})
	}
	if err := c.putAll(ctx, all); err != nil {
		return err
	}
	c.next = p.end
	if explained {
		c.confirmed, c.unexplained = p.end, 0
	}
	return nil
}

func (c *course) putAll(ctx context.Context, all []upload) error {
	for _, u := range all {
		// What was archived before locks were asked for has none.
		if err := c.archive.put(ctx, u, c.next < c.found); err != nil {
			return err
		}
	}
	return nil
}

// verified returns the next segment, if it is the one that the log has signed.
func (c *course) verified(ctx context.Context) (p *parcel, err error) {
	end := c.log.ClosedBefore()
	listing, err := segment.List(c.files)
	if err != nil {
		return nil, err
	}
	if after := listing.Find(c.next) + 1; after < len(listing.Segments) {
		end = min(end, listing.Segments[after].First)
	}
	log, err := c.snapshot(ctx, end)
	if err != nil {
		return nil, err
	}
	return wrap(ctx, &log, c.next, end, c.suffix())
}

// suffix keeps to the form that an interrupted upload chose, or the table would have its rows twice.
func (c *course) suffix() string {
	if o, begun := c.records[c.next]; begun {
		return o.key[strings.LastIndex(o.key, ".jsonl"):]
	}
	if c.archive.settings.Compression == "gzip" {
		return gzipSuffix
	}
	return zstdSuffix
}
