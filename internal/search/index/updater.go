package index

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	// Lag is how many of the newest records may stay unindexed. A search scans them.
	Lag = 1024
	// RewriteInterval is how often, at most, the part that still grows is written again.
	RewriteInterval = 5 * time.Second
)

// An Updater builds, repairs and removes the parts of one log's index. Package
// indexer runs it in the background. Suspect and RemovePruned may be called from
// any goroutine, and Update from one at a time.
type Updater struct {
	dir    writerFolder
	log    string
	logger *slog.Logger

	mu       sync.Mutex
	suspects map[int64]bool // segments whose index a search could not use

	// Only Update touches these.
	saved     map[int64]int64 // for each part that was looked at, its end on disk
	damaged   map[int64]bool  // segments that cannot be indexed
	growing   *builder        // the newest part
	spare     *builder        // a finished one, whose buffers the next reuses
	rewritten time.Time
	warned    bool
}

// NewUpdater returns the updater of the log with that id in dir, which the caller has locked.
func NewUpdater(dir disk.FS, log string, logger *slog.Logger) *Updater {
	return &Updater{dir: writerFolder{dir}, log: log, logger: logger, saved: map[int64]int64{}, damaged: map[int64]bool{}, rewritten: time.Now()}
}

// RemoveLeftovers removes half-written parts, and those of pruned segments.
func (u *Updater) RemoveLeftovers() {
	_ = disk.RemovePartial(u.dir, folder.Index) // they only take room
	u.RemovePruned()
}

// Suspect has the parts of a segment, named by its first seq, checked and rebuilt by the next Update.
func (u *Updater) Suspect(segmentFirst int64) {
	u.mu.Lock()
	if u.suspects == nil {
		u.suspects = map[int64]bool{}
	}
	u.suspects[segmentFirst] = true
	u.mu.Unlock()
}

// RemovePruned removes the parts of pruned segments before it returns.
func (u *Updater) RemovePruned() {
	if err := removePruned(u.dir); err != nil {
		u.logger.Warn("auditseal: cannot remove the index of pruned records", "error", err)
	}
}

// Update indexes the records within extent. Unless the log is closing it may put
// off the newest part, and then reports false, as it does after a failure.
// Failures are only logged, since a search works without the index.
func (u *Updater) Update(ctx context.Context, extent segment.Extent, closing bool) (finished bool) {
	u.mu.Lock()
	suspects := u.suspects
	u.suspects = nil
	u.mu.Unlock()

	all, err := segmentRanges(u.dir, extent)
	finished = true
	growing := u.growing
	for _, st := range slices.Backward(all) { // the newest are searched most
		for first, end := range PartRanges(st.First, st.end) {
			if u.damaged[st.First] || err != nil {
				break
			}
			newest := end == extent.End
			if _, known := u.saved[first]; !known || suspects[st.First] {
				u.saved[first] = indexedEnd(u.dir, u.log, st.Info, first, newest || suspects[st.First])
			}
			b := growing
			switch saved := u.saved[first]; {
			case saved >= end, newest && end-saved < Lag && (!closing || end-saved < (saved-first)/8):
				continue
			case b == nil || b.First != first:
				b = u.newBuilder(first)
			}
			postponed := newest && !closing && time.Since(u.rewritten) < RewriteInterval
			finished = finished && !postponed
			err = u.advance(ctx, b, st, end, newest, postponed)
		}
	}
	if err != nil && ctx.Err() == nil && !u.warned {
		u.logger.Warn("auditseal: cannot update the index; searches are as complete, and slower", "error", err)
	}
	u.warned = err != nil
	return finished && err == nil
}

func (u *Updater) newBuilder(first int64) *builder {
	b := newBuilder(u.log, first)
	if u.spare != nil {
		b.recycle(u.spare)
		u.spare = nil
	}
	return b
}

// advance brings a part's builder up to end, and saves it unless that is postponed.
func (u *Updater) advance(ctx context.Context, b *builder, st segmentRange, end int64, newest, postponed bool) error {
	if newest {
		u.growing = b
	} else if u.growing == b {
		u.growing = nil
	}
	switch err := b.read(ctx, u.dir, st.Info, end); {
	case errors.Is(err, fs.ErrNotExist): // pruned meanwhile
		return nil
	case segment.IsDamage(err):
		u.damaged[st.First] = true
		if end := segment.EndOf(u.dir, st.Info); end < st.end && b.End >= end {
			return nil // it is whole, and the next one is missing or was pruned
		}
		u.logger.Warn("auditseal: cannot index a damaged segment; run auditseal repair", "error", err)
		return nil
	case err != nil || postponed:
		return err
	}
	if err := b.save(u.dir); err != nil {
		return err
	}
	u.saved[b.First], u.rewritten = b.End, time.Now()
	if !newest {
		u.spare = b
	}
	if _, err := st.Size(u.dir); errors.Is(err, fs.ErrNotExist) {
		u.RemovePruned() // it was pruned while its part was built
	}
	return nil
}
