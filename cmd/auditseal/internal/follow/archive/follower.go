package archive

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// pollInterval is how often the follower looks for a closed segment. It cannot
// wait for new records instead, since a segment also closes by age.
const pollInterval = 200 * time.Millisecond

var retry = backoff.Policy{First: 2 * pollInterval, Max: time.Minute}

// A Follower uploads a log's segments as they are closed. No append waits for it.
type Follower struct {
	archive *Archive
	log     *store.Store
	files   disk.FS
	logger  *slog.Logger

	mu       sync.Mutex // guards position for Close; only run changes it
	position archivepos.Position
	file     *archivepos.Writer
	uploads  *uploadRun // nil before the first attempt, and after a failure
	warned   string     // the failure that was logged last, until an attempt succeeds

	backlogs     []*backlog
	backlogsDone chan struct{}

	closing, done chan struct{}
	cancel        context.CancelFunc
	closeOnce     sync.Once
}

// Follow starts to archive a log that was opened without retention rules, and
// puts rules in force behind the archive. It does not wait for the server, which
// may be down. Close the follower before the log.
func (a *Archive) Follow(log *control.Log, rules retention.Rules) (*Follower, error) {
	files, err := log.AttachArchive(a.URL(), rules)
	if err != nil {
		return nil, err
	}
	f := &Follower{archive: a, files: files, logger: log.Logger(), position: *log.Archive(), closing: make(chan struct{}), done: make(chan struct{})}
	f.log, _ = log.Store() // or else attaching has failed
	f.file = archivepos.NewWriter(files, f.log.Public().Log)
	// From here on a writer without this configuration also waits for the archive before it
	// prunes. A full disk must not keep this one from starting.
	if err := f.savePosition(f.position); err != nil {
		f.fail(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	f.cancel = cancel
	f.backlogsDone = make(chan struct{})
	f.openBacklogs(log)
	log.SetArchiveReader(a)
	go f.run(ctx)
	go f.runBacklogs(ctx)
	return f, nil
}

// Close uploads the closed segments that are left, for as long as the settings
// allow and no upload fails, and warns of those that remain.
func (f *Follower) Close() {
	f.closeOnce.Do(func() {
		timeout := cmp.Or(f.archive.settings.Drain, 30*time.Second)
		settling, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		_ = f.log.Settle(settling) // what cannot be stored closes no segment
		if f.archive.settings.OpenSegment {
			if err := f.log.CloseSegment(settling); err != nil {
				f.logger.Warn("auditseal: the open segment cannot be closed, and so is not archived", "error", err)
			}
		}
		close(f.closing)
		if f.isBehind() {
			select {
			case <-f.done:
			case <-settling.Done():
			}
		}
		if f.lacksPredecessors() {
			select {
			case <-f.backlogsDone:
			case <-settling.Done():
			}
		}
		f.cancel()
		<-f.done
		<-f.backlogsDone
		f.warnOfBacklogs()
		listing, _ := segment.List(f.files) // it only tells what was pruned before there was an archive
		if from, end := max(f.position.Through+1, listing.First()), f.log.ClosedBefore(); from < end {
			f.logger.Warn("auditseal: closed segments are not archived yet; the folder keeps them, and the next writer goes on",
				"archive", f.position.URL, "from_seq", from, "through_seq", end-1)
		}
	})
}

// ReportOpenSegment says which records are not archived because their segment is still open.
// Call it after Close.
func (f *Follower) ReportOpenSegment() {
	if extent, _ := f.log.Extent(); f.log.ClosedBefore() < extent.End {
		f.logger.Warn("auditseal: the open segment is not archived yet; to archive it at a stop, set open_segment in [archive], or give --archive-open-segment",
			"archive", f.position.URL, "from_seq", f.log.ClosedBefore(), "through_seq", extent.End-1)
	}
}

func (f *Follower) isBehind() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.position.Through+1 < f.log.ClosedBefore()
}

func (f *Follower) run(ctx context.Context) {
	defer close(f.done)
	follow.Loop{Step: f.step, Backoff: retry, Stop: f.closing}.Run(ctx)
	if ctx.Err() == nil {
		_, _ = f.step(ctx) // one last attempt, for what Close has settled
	}
}

func (f *Follower) step(ctx context.Context) (follow.Wait, error) {
	err := f.catchUp(ctx)
	if _, conflicts := errors.AsType[conflictError](err); conflicts {
		_ = f.log.AskOnce(ctx, f.archive.Evidence()) // the next attempt asks again
	}
	if err != nil && ctx.Err() == nil {
		f.fail(err)
	}
	return follow.Wait{Min: pollInterval}, err
}

// catchUp uploads every closed segment, and saves the position after each.
func (f *Follower) catchUp(ctx context.Context) error {
	if f.uploads == nil {
		run := &uploadRun{archive: f.archive, log: f.log, files: f.files, layout: layout(f.log.Public().Log)}
		if err := run.begin(ctx, f.position.Through+1); err != nil {
			return err
		}
		f.uploads = run
		if run.confirmed <= f.position.Through {
			f.logger.Error("auditseal: the archive has lost records that it had confirmed; they are uploaded again", "archive", f.position.URL, "from_seq", run.confirmed)
			lowered := f.position
			lowered.Through = run.confirmed - 1
			if err := f.savePosition(lowered); err != nil {
				return err
			}
		}
	}
	for f.uploads.next < f.log.ClosedBefore() {
		if err := f.uploads.uploadNext(ctx); err != nil {
			return err
		}
		if err := f.succeed(); err != nil {
			return err
		}
	}
	return f.succeed()
}

func (f *Follower) succeed() error {
	err := f.savePosition(archivepos.Position{URL: f.position.URL, Through: f.uploads.confirmed - 1})
	if err == nil && f.warned != "" {
		f.logger.Info("auditseal: the archive takes segments again", "archive", f.position.URL)
		f.warned = ""
	}
	return err
}

// fail ends the upload run, and records why in the position. It logs a failure
// once, not at every retry.
func (f *Follower) fail(err error) {
	p := f.position
	f.uploads = nil
	p.Error, p.ErrorAt = err.Error(), time.Now().UTC()
	_, conflicts := errors.AsType[conflictError](err)
	switch {
	case conflicts && p.Error != f.warned:
		f.logger.Error("auditseal: the archive contradicts this log", "conflict", err)
		f.warned, p.Conflict = p.Error, p.Error
	case f.warned == "":
		f.logger.Warn("auditseal: archiving failed, and will be tried again", "error", err)
		f.warned = p.Error
	}
	_ = f.savePosition(p) // the next attempt saves it, or fails for this
}

func (f *Follower) savePosition(p archivepos.Position) error {
	err := f.file.Save(p)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.position = p
	return err
}
