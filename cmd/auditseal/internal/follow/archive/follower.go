package archive

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
)

const (
	pause          = 200 * time.Millisecond
	longestBackoff = time.Minute
)

// A Follower uploads a log's segments as they are closed. No append waits for it.
type Follower struct {
	archive *Archive
	log     *store.Store
	files   disk.FS
	logger  *slog.Logger

	mu       sync.Mutex // guards position for Close; only run changes it
	position archivepos.Position
	unsaved  bool
	course   *course // nil before the first attempt, and after a failure
	warned   string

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
	f := &Follower{archive: a, files: files, logger: log.Logger(), position: *log.Archive(), unsaved: true, closing: make(chan struct{}), done: make(chan struct{})}
	f.log, _ = log.Store() // or else attaching has failed
	// From here on a writer without this configuration waits too. A full disk must not keep this one from starting.
	if err := f.publish(f.position); err != nil {
		f.fail(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	f.cancel = cancel
	go f.run(ctx)
	return f, nil
}

// Close uploads the closed segments that are left, for as long as the settings
// allow and no upload fails, and warns of those that remain.
func (f *Follower) Close() {
	f.closeOnce.Do(func() {
		patience := cmp.Or(f.archive.settings.Drain, 30*time.Second)
		settling, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		_ = f.log.Settle(settling) // what cannot be stored closes no segment
		close(f.closing)
		if f.lacks() {
			select {
			case <-f.done:
			case <-settling.Done():
			}
		}
		f.cancel()
		<-f.done
		listing, _ := segment.List(f.files) // it only tells what was pruned before there was an archive
		if from, end := max(f.position.Through+1, listing.First()), f.log.ClosedBefore(); from < end {
			f.logger.Warn("auditseal: closed segments are not archived yet; the folder keeps them, and the next writer goes on",
				"archive", f.position.URL, "from_seq", from, "through_seq", end-1)
		}
	})
}

func (f *Follower) lacks() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.position.Through+1 < f.log.ClosedBefore()
}

func (f *Follower) run(ctx context.Context) {
	defer close(f.done)
	for wait, last := pause, false; ; {
		err := f.catchUp(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			f.fail(err)
			wait = min(2*wait, longestBackoff)
		default:
			wait = pause
		}
		if last {
			return
		}
		select {
		case <-time.After(wait + rand.N(wait/4)):
		case <-f.closing:
			last = true
		}
	}
}

func (f *Follower) catchUp(ctx context.Context) error {
	if f.course == nil {
		c := &course{archive: f.archive, log: f.log, files: f.files, layout: layout(f.log.Public().Log)}
		if err := c.begin(ctx, f.position.Through+1); err != nil {
			return err
		}
		f.course = c
		if c.confirmed <= f.position.Through {
			f.logger.Error("auditseal: the archive has lost records that it had confirmed; they are uploaded again", "archive", f.position.URL, "from_seq", c.confirmed)
			lowered := f.position
			lowered.Through = c.confirmed - 1
			if err := f.publish(lowered); err != nil {
				return err
			}
		}
	}
	for f.course.next < f.log.ClosedBefore() {
		if err := f.course.step(ctx); err != nil {
			return err
		}
		if err := f.succeed(); err != nil {
			return err
		}
	}
	return f.succeed()
}

func (f *Follower) succeed() error {
	err := f.publish(archivepos.Position{URL: f.position.URL, Through: f.course.confirmed - 1})
	if err == nil && f.warned != "" {
		f.logger.Info("auditseal: the archive takes segments again", "archive", f.position.URL)
		f.warned = ""
	}
	return err
}

func (f *Follower) fail(err error) {
	p := f.position
	f.course, p.Error, p.ErrorAt = nil, err.Error(), time.Now().UTC()
	_, conflicts := errors.AsType[conflict](err)
	switch {
	case conflicts && p.Error != f.warned:
		f.logger.Error("auditseal: the archive contradicts this log", "conflict", err)
		f.warned, p.Conflict = p.Error, p.Error
	case f.warned == "":
		f.logger.Warn("auditseal: archiving failed, and will be tried again", "error", err)
		f.warned = p.Error
	}
	_ = f.publish(p) // the next attempt saves it, or fails for this
}

func (f *Follower) publish(p archivepos.Position) (err error) {
	if p == f.position && !f.unsaved {
		return nil
	}
	err = archivepos.Save(f.files, f.log.Public().Log, p)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.position, f.unsaved = p, err != nil
	return err
}
