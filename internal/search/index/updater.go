package index

import (
	"cmp"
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
	compressionPoll = 100 * time.Millisecond
)

// An Updater builds, repairs and removes the parts of one log's index. Package
// indexer runs it in the background. Suspect and RemovePruned may be called from
// any goroutine, and Update from one at a time.
type Updater struct {
	Writer
	locked disk.FS
	keys   *folder.Keyring
	logger *slog.Logger

	mu       sync.Mutex
	suspects map[int64]bool // segments whose index a search could not use

	// Only Update touches these.
	saved     map[int64]partState // for each part that was looked at
	waiting   map[int64]time.Time // since when each closed segment has been seen uncompressed
	damaged   map[int64]bool      // segments that cannot be indexed
	growing   *builder            // the newest part
	spare     *builder            // a finished one, whose buffers the next reuses
	rewritten time.Time
	warned    bool
}

// NewUpdater returns the updater of the log in dir, which the caller has locked. It sets w.Dir.
func NewUpdater(dir disk.FS, w Writer, logger *slog.Logger) *Updater {
	w.Dir = InFolder(dir)
	return &Updater{
		Writer: w, locked: dir, keys: folder.NewKeyring(dir, nil), logger: logger, rewritten: time.Now(),
		saved: map[int64]partState{}, waiting: map[int64]time.Time{}, damaged: map[int64]bool{},
	}
}

// RemoveLeftovers removes half-written parts, and those of pruned segments.
func (u *Updater) RemoveLeftovers() {
	_ = disk.RemovePartial(u.locked, folder.Index) // they only take room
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
	if err := removePruned(u.Dir); err != nil {
		u.logger.Warn("auditseal: cannot remove the index of pruned records", "error", err)
	}
}

// Update indexes the records within extent. Unless the log is closing it may put some work
// off, and then returns how soon to call it again, as it does after a failure. Failures are
// only logged, since a search works without the index.
func (u *Updater) Update(ctx context.Context, extent segment.Extent, closing bool) (retry time.Duration) {
	u.mu.Lock()
	suspects := u.suspects
	u.suspects = nil
	u.mu.Unlock()

	all, err := segmentRanges(u.Dir, extent)
	for _, st := range slices.Backward(all) { // the newest are searched most
		for first, end := range PartRanges(st.First, st.end) {
			if u.damaged[st.First] || err != nil {
				break
			}
			newest := end == extent.End && !st.Compressed
			switch saved := u.state(st, first, newest, suspects[st.First]); {
			case saved.covers(st.Info, end), newest && end-saved.end < Lag && (!closing || end-saved.end < (saved.end-first)/8):
			case !closing && newest && time.Since(u.rewritten) < RewriteInterval:
				retry = cmp.Or(retry, RewriteInterval)
			case !closing && st.end < extent.End && u.awaitsCompression(st.Info):
				retry = compressionPoll
			default:
				err = u.advance(ctx, st, first, end, newest)
			}
		}
	}
	if err != nil && ctx.Err() == nil && !u.warned {
		u.logger.Warn("auditseal: cannot update the index; searches are as complete, and slower", "error", err)
	}
	if u.warned = err != nil; u.warned {
		return RewriteInterval
	}
	return retry
}

// state returns what a part on disk covers.
func (u *Updater) state(st segmentRange, first int64, newest, suspect bool) partState {
	state, known := u.saved[first]
	if known && !suspect {
		return state
	}
	state, problem := u.examine(st.Info, first, newest || suspect)
	if errors.Is(problem, ErrForged) {
		u.logger.Error("auditseal: someone has altered the index, which no search believed; it will be rebuilt", "file", Name(first))
	}
	u.saved[first] = state
	return state
}

// awaitsCompression reports whether a closed segment is likely to be compressed soon. A part
// that is made before then has to be made again.
func (u *Updater) awaitsCompression(closed segment.Info) bool {
	if closed.Compressed {
		delete(u.waiting, closed.First)
		return false
	}
	if u.waiting[closed.First].IsZero() {
		u.waiting[closed.First] = time.Now()
	}
	return time.Since(u.waiting[closed.First]) < RewriteInterval
}

// builderFor returns the builder of the growing part if that can go on, and otherwise a new one.
func (u *Updater) builderFor(in segment.Info, first int64) *builder {
	if b := u.growing; b != nil && b.First == first {
		u.growing = nil
		if !in.Compressed {
			return b
		}
		u.spare = b
	}
	b := newBuilder(u.Log, first, u.Columns)
	if u.spare != nil {
		b.recycle(u.spare)
		u.spare = nil
	}
	return b
}

// advance brings a part up to end, and saves it.
func (u *Updater) advance(ctx context.Context, st segmentRange, first, end int64, newest bool) error {
	b := u.builderFor(st.Info, first)
	resumed := b.End > first
	var err error
	if b.End < end { // or else only its file is gone
		err = b.read(ctx, u.Dir, u.keys, st, end)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist): // pruned meanwhile
		return nil
	case segment.IsDamage(err):
		u.damaged[st.First] = true
		if end := segment.EndOf(u.Dir, st.Info); end < st.end && b.End >= end {
			return nil // it is whole, and the next one is missing or was pruned
		}
		u.logger.Warn("auditseal: cannot index a damaged segment; run auditseal repair", "error", err)
		return nil
	case err != nil:
		return err
	}
	// If the segment was compressed meanwhile, the earlier hashes are of the other form.
	b.Compressed = b.Compressed && !resumed
	if err := u.save(b); err != nil {
		return err
	}
	u.saved[first], u.rewritten = partState{b.End, b.Compressed}, time.Now()
	if newest {
		u.growing = b
	} else {
		u.spare = b
	}
	if _, err := st.Size(u.Dir); errors.Is(err, fs.ErrNotExist) {
		u.RemovePruned() // it was pruned while its part was built
	}
	return nil
}
