// Package indexer is the follower that keeps a log's search index up to date.
package indexer

import (
	"context"
	"log/slog"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	// pause lets a busy log's commits share one look at the folder.
	pause = 50 * time.Millisecond
	// closeTimeout bounds the catching up at Close. The next writer finishes the work.
	closeTimeout = 5 * time.Second
)

// An Indexer follows one open log, in a goroutine of its own.
type Indexer struct {
	*index.Updater
	wake, closing, done chan struct{}
	cancel              context.CancelFunc
}

// Start starts an indexer, which must be closed. The function extent says how far
// the log is durable, and gives a channel that is closed when that changes.
func Start(dir disk.FS, writer index.Writer, extent func() (segment.Extent, <-chan struct{}), logger *slog.Logger) *Indexer {
	ctx, cancel := context.WithCancel(context.Background())
	x := &Indexer{
		Updater: index.NewUpdater(dir, writer, logger), cancel: cancel,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), done: make(chan struct{}),
	}
	loop := follow.Loop{Extent: extent, Stop: x.closing, Step: func(ctx context.Context) (follow.Wait, error) {
		seen, _ := extent()
		wait := follow.Wait{Min: pause, Wake: x.wake, Until: func(now segment.Extent) bool {
			return now.Segment != seen.Segment || now.End-seen.End >= index.Lag
		}}
		wait.Max = x.Update(ctx, seen, false)
		return wait, nil
	}}
	go func() {
		defer close(x.done)
		x.RemoveLeftovers()
		loop.Run(ctx)
		last, _ := extent()
		x.Update(ctx, last, true)
	}()
	return x
}

// Suspect has the index of a segment, named by its first seq, checked and rebuilt soon.
func (x *Indexer) Suspect(segmentFirst int64) {
	x.Updater.Suspect(segmentFirst)
	select {
	case x.wake <- struct{}{}:
	default:
	}
}

// Close catches up with the log and stops.
func (x *Indexer) Close() {
	defer x.cancel()
	defer time.AfterFunc(closeTimeout, x.cancel).Stop()
	close(x.closing)
	<-x.done
}
