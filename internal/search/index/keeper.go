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
	// Lag is how many records the index may leave to a scan for as long as it likes.
	Lag = 1024
	// pause is short enough that a segment is read before it is packed.
	pause = 50 * time.Millisecond
	// rewriteEvery bounds the work spent on a part that still grows.
	rewriteEvery = 5 * time.Second
	// closingTime bounds the catching up at Close. The next writer goes on.
	closingTime = 5 * time.Second
)

// A Keeper keeps the index of an open log, in a goroutine of its own. Its
// failures are diagnostics, since a search does without the index.
type Keeper struct {
	dir    writerFolder
	log    string
	extent func() (segment.Extent, <-chan struct{})
	logger *slog.Logger

	wake, closing, done chan struct{}
	cancel              context.CancelFunc

	mu       sync.Mutex
	suspects map[int64]bool // segments that a search has complained of

	// The goroutine's own.
	saved     map[int64]int64 // for each part that was looked at, its end on disk
	damaged   map[int64]bool  // segments that cannot be indexed
	growing   *builder        // the newest part
	spare     *builder
	rewritten time.Time
	warned    bool
}

// Keep starts a keeper, which must be closed. The function extent says how far
// the log is durable, and gives a channel that is closed when that changes.
func Keep(dir disk.FS, log string, extent func() (segment.Extent, <-chan struct{}), logger *slog.Logger) *Keeper {
	ctx, cancel := context.WithCancel(context.Background())
	k := &Keeper{
		dir: writerFolder{dir}, log: log, extent: extent, logger: logger, cancel: cancel,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), done: make(chan struct{}),
		saved: map[int64]int64{}, damaged: map[int64]bool{}, rewritten: time.Now(),
	}
	go k.run(ctx)
	return k
}

// Close catches up with the log and stops.
func (k *Keeper) Close() {
	defer k.cancel()
	defer time.AfterFunc(closingTime, k.cancel).Stop()
	close(k.closing)
	<-k.done
}

// Suspect has the parts of a segment, named by its first seq, examined and mended.
func (k *Keeper) Suspect(segmentFirst int64) {
	k.mu.Lock()
	if k.suspects == nil {
		k.suspects = map[int64]bool{}
	}
	k.suspects[segmentFirst] = true
	k.mu.Unlock()
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

// Tidy removes the parts of pruned segments before it returns.
func (k *Keeper) Tidy() {
	if err := removePruned(k.dir); err != nil {
		k.logger.Warn("auditseal: cannot remove the index of pruned records", "error", err)
	}
}

func (k *Keeper) run(ctx context.Context) {
	defer close(k.done)
	_ = disk.RemovePartial(k.dir, folder.Index) // they only take room
	k.Tidy()
	for {
		extent, _ := k.extent()
		var again <-chan time.Time
		if !k.catchUp(ctx, extent, false) {
			again = time.After(rewriteEvery)
		}
		if !k.await(extent, again) {
			extent, _ = k.extent()
			k.catchUp(ctx, extent, true)
			return
		}
	}
}

// await returns once there may be work, or false once the keeper is closing.
func (k *Keeper) await(seen segment.Extent, again <-chan time.Time) bool {
	for {
		select {
		case <-k.closing:
			return false
		case <-time.After(pause):
		}
		now, changed := k.extent()
		if now.Segment != seen.Segment || now.End-seen.End >= Lag {
			return true
		}
		select {
		case <-k.closing:
			return false
		case <-k.wake:
			return true
		case <-again:
			return true
		case <-changed:
		}
	}
}

// catchUp reports false if it left something for later.
func (k *Keeper) catchUp(ctx context.Context, extent segment.Extent, closing bool) (finished bool) {
	k.mu.Lock()
	suspects := k.suspects
	k.suspects = nil
	k.mu.Unlock()

	all, err := segmentRanges(k.dir, extent)
	finished = true
	growing := k.growing
	for _, st := range slices.Backward(all) { // the newest are searched most
		for first, end := range PartRanges(st.First, st.end) {
			if k.damaged[st.First] || err != nil {
				break
			}
			newest := end == extent.End
			if _, known := k.saved[first]; !known || suspects[st.First] {
				k.saved[first] = indexedEnd(k.dir, k.log, st.Info, first, newest || suspects[st.First])
			}
			b := growing
			switch saved := k.saved[first]; {
			case saved >= end, newest && end-saved < Lag && (!closing || end-saved < (saved-first)/8):
				continue
			case b == nil || b.First != first:
				b = k.newBuilder(first)
			}
			postponed := newest && !closing && time.Since(k.rewritten) < rewriteEvery
			finished = finished && !postponed
			err = k.advance(ctx, b, st, end, newest, postponed)
		}
	}
	if err != nil && ctx.Err() == nil && !k.warned {
		k.logger.Warn("auditseal: cannot update the index; searches are as complete, and slower", "error", err)
	}
	k.warned = err != nil
	return finished && err == nil
}

func (k *Keeper) newBuilder(first int64) *builder {
	b := newBuilder(k.log, first)
	if k.spare != nil {
		b.recycle(k.spare)
		k.spare = nil
	}
	return b
}

// advance brings a part's builder up to end, and saves it unless that is postponed.
func (k *Keeper) advance(ctx context.Context, b *builder, st segmentRange, end int64, newest, postponed bool) error {
	if newest {
		k.growing = b
	} else if k.growing == b {
		k.growing = nil
	}
	switch err := b.read(ctx, k.dir, st.Info, end); {
	case errors.Is(err, fs.ErrNotExist): // pruned meanwhile
		return nil
	case segment.IsDamage(err):
		k.damaged[st.First] = true
		k.logger.Warn("auditseal: cannot index a damaged segment; run auditseal verify", "error", err)
		return nil
	case err != nil || postponed:
		return err
	}
	if err := b.save(k.dir); err != nil {
		return err
	}
	k.saved[b.First], k.rewritten = b.End, time.Now()
	if !newest {
		k.spare = b
	}
	if _, err := st.Size(k.dir); errors.Is(err, fs.ErrNotExist) {
		k.Tidy() // it was pruned while its part was built
	}
	return nil
}
