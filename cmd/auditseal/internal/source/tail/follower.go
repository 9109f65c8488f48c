package tail

import (
	"bufio"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

const (
	pollInterval = 200 * time.Millisecond
	saveInterval = time.Second
	// quietPeriod is how long a rotation may take: a file that has not changed for this long is taken to be complete.
	quietPeriod = 10 * time.Second
)

var retryPolicy = backoff.Policy{First: 20 * time.Millisecond, Max: time.Second}

// A section is a [[follow]] that is running.
type section struct {
	Settings
	unlisted error // why some of its files may be hidden
	rejected int64
}

// A Follower seals the lines of files. Only its exported methods may be called from other goroutines.
type Follower struct {
	ledger   *ledger
	sections []*section
	now      func() time.Time

	listing     []entry // of the last scan
	files       []*file // oldest first
	matchedOnce bool
	// uncertain is a reason to doubt the positions that has not been recorded yet.
	uncertain string
	buffer    *bufio.Reader
	savedAt   time.Time

	stop, done chan struct{}
	cancel     context.CancelFunc

	mu     sync.Mutex
	status []Status
}

// Start follows files into a log, which must have a folder and stay open until Shutdown.
// Without settings it returns nil, which is a Follower that does nothing.
func Start(log *control.Log, all []Settings) (*Follower, error) {
	if len(all) == 0 {
		return nil, nil
	}
	f, err := newFollower(log, all)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	f.cancel = cancel
	go func() {
		defer close(f.done)
		follow.Loop{Step: f.step, Backoff: retryPolicy, Stop: f.stop}.Run(ctx)
		f.save()
		f.closeFiles()
	}()
	return f, nil
}

func newFollower(log *control.Log, all []Settings) (_ *Follower, err error) {
	f := &Follower{now: time.Now, buffer: bufio.NewReaderSize(nil, bufferBytes), stop: make(chan struct{}), done: make(chan struct{})}
	for _, settings := range all {
		// Nobody will correct a line, so what can be repaired is.
		settings.Input.Limits, settings.Input.Repair = log.Limits().OrDefault(), true
		settings.Input.Notice = noticeOnce(log, settings.Path)
		f.sections, f.status = append(f.sections, &section{Settings: settings}), append(f.status, Status{Path: settings.Path})
	}
	f.ledger, err = openLedger(log)
	return f, err
}

// noticeOnce passes the reader's first few warnings on to the diagnostics.
func noticeOnce(log *control.Log, path string) func(string) {
	const maxNotices = 32
	noticed := map[string]bool{}
	return func(notice string) {
		if !noticed[notice] && len(noticed) < maxNotices {
			noticed[notice] = true
			log.Logger().Warn("auditseal: a note on a followed file", "path", path, "note", log.Quote(notice))
		}
	}
}

// Shutdown stops after the commit in progress, or when ctx ends. What is unread waits in the files for the next start.
func (f *Follower) Shutdown(ctx context.Context) {
	if f == nil {
		return
	}
	defer f.cancel()
	defer context.AfterFunc(ctx, f.cancel)()
	if !f.stopping() {
		close(f.stop)
	}
	<-f.done
}

func (f *Follower) stopping() bool {
	select {
	case <-f.stop:
		return true
	default:
		return false
	}
}

func (f *Follower) closeFiles() {
	for _, held := range f.files {
		held.close()
	}
}

// step looks at the files once, and seals what is new.
func (f *Follower) step(ctx context.Context) (follow.Wait, error) {
	more, err := f.sealAll(ctx)
	if errors.Is(err, errChanged) {
		return follow.Wait{Min: retryPolicy.First}, nil
	}
	f.publish(err)
	if f.now().Sub(f.savedAt).Abs() >= saveInterval {
		f.save()
	}
	if more {
		return follow.Wait{}, err
	}
	return follow.Wait{Min: pollInterval}, err
}

func (f *Follower) sealAll(ctx context.Context) (more bool, err error) {
	if err := f.scan(); err != nil {
		return false, err
	}
	if err := f.recover(ctx); err != nil {
		return false, err
	}
	if err := f.match(ctx); err != nil {
		return false, err
	}
	for _, s := range f.sections {
		left, err := f.sealSection(ctx, s)
		if err != nil {
			return false, err
		}
		more = more || left
	}
	if err := f.release(ctx); err != nil {
		return more, err
	}
	return more, f.ledger.deleteClosedKeys()
}

// recover learns from the log how far the files are sealed, at the start and after a failed write (invariant 3).
func (f *Follower) recover(ctx context.Context) error {
	// With the disk down, lines are safer in their files than in a side log.
	if err := f.ledger.store.Ready(ctx); err != nil {
		return err
	}
	if f.ledger.stale {
		for _, held := range f.files {
			held.dropCursor()
			held.readTo = ""
		}
		unknown, err := f.ledger.catchUp(ctx)
		if unknown != "" {
			f.uncertain = unknown + ", so lines may be sealed twice, and a file that is gone would not be missed"
		}
		if err != nil {
			return err
		}
	}
	if path := f.sections[0].Path; f.uncertain != "" {
		if err := f.ledger.recordGap(ctx, system.FollowGap{Follow: path, Path: path, Cause: f.uncertain}); err != nil {
			return err
		}
	}
	f.uncertain = ""
	return nil
}

// save writes the position file. A failure costs only time at the next start.
func (f *Follower) save() {
	if f.savedAt = f.now(); f.uncertain != "" || f.ledger.NextSeq == 0 || len(f.ledger.unread) > 1 || f.ledger.keysAreNew {
		return
	}
	if !f.ledger.stale {
		f.ledger.markCurrent()
	}
	if err := f.ledger.save(f.Status()); err != nil {
		f.ledger.log.Logger().Debug("auditseal: cannot save the positions of followed files", "error", err)
	}
}
