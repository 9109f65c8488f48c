package engine

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	// minSideLogLife keeps a disk that comes and goes from making logs by the hundred.
	minSideLogLife = time.Second
	// sideLinger is how long a closed side log stays in memory for the sinks that lack it.
	sideLinger = time.Minute
)

// A sideLog takes the records that the disk does not, under an id of its own.
type sideLog struct {
	*memoryLog
	created []byte // record 0, which must outlive trimming
	since   time.Time
	cause   string
	// hasQueued says that some of its entries have no caller waiting for them.
	hasQueued atomic.Bool
}

// sideLogs is the state of failing over. At most one side log takes records at a time.
type sideLogs struct {
	// mu is shared while drafts are added, so that a side log closes between two submissions.
	mu      sync.RWMutex
	current *sideLog
	stopped bool
	// unsaved are in memory only: the current one, and closed ones that the folder has no copy of.
	unsaved []*sideLog
	lost    error // for the next Flush or Close

	// These count the entries queued for the log itself, and how many of them Flush has seen through.
	queuedForDisk, flushed atomic.Int64
}

func (s *sideLog) id() string { return s.store.Public().Log }

func (s *sideLog) flush(ctx context.Context, deadline store.Deadline) error {
	if err := s.store.Flush(ctx); err != nil && !errors.Is(err, store.ErrClosed) {
		return err
	}
	return s.stream.Confirm(ctx, deadline, s.store.Stats().Size, nil)
}

// flushSideLogs waits for the queued entries that went to a side log.
func (e *Engine) flushSideLogs(ctx context.Context, deadline store.Deadline) (err error) {
	e.sides.mu.RLock()
	unsaved := slices.Clone(e.sides.unsaved)
	e.sides.mu.RUnlock()
	for _, side := range unsaved {
		if side.hasQueued.Load() {
			err = errors.Join(err, side.flush(ctx, deadline))
		}
	}
	return errors.Join(err, e.sides.takeLost())
}

// release notes that a side log is safe in the folder, or else that nothing more can be done for it.
func (s *sideLogs) release(side *sideLog, saved bool) {
	left := side.store.Stats().Size - side.stream.Confirmed()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsaved = slices.DeleteFunc(s.unsaved, func(other *sideLog) bool { return other == side })
	if !saved && left > 0 && side.hasQueued.Load() {
		s.lost = fmt.Errorf("%w: the side log %s ended with %s that neither the disk nor a sink took", store.ErrFailed, side.id(), units.Count(left, "record"))
	}
}

func (s *sideLogs) takeLost() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err, s.lost = s.lost, nil
	return err
}

// withSideLog runs work on the side log, and starts one if need be.
func (e *Engine) withSideLog(cause error, work func(*sideLog) error) (*sideLog, error) {
	for {
		e.sides.mu.RLock()
		if side := e.sides.current; side != nil {
			defer e.sides.mu.RUnlock()
			return side, work(side)
		}
		e.sides.mu.RUnlock()
		if err := e.startSideLog(cause); err != nil {
			return nil, err
		}
	}
}

func (e *Engine) startSideLog(cause error) (err error) {
	e.sides.mu.Lock()
	defer e.sides.mu.Unlock()
	if e.sides.stopped {
		return store.ErrClosed
	}
	if e.sides.current != nil {
		return nil
	}
	extent, last := e.store.Tip()
	lineage := store.Lineage{Predecessor: system.Link{Log: e.ID(), Seq: extent.End - 1, Hash: last}, Endorser: e.store.Identity()}
	opts := e.config.Store
	opts.Name, opts.Lineage = "side", func() (store.Lineage, error) { return lineage, nil }
	opts.RotateKey, opts.Timeout, opts.BeforeCommit = -1, 0, nil
	side := &sideLog{memoryLog: newMemoryLog(e.config.MemoryBudget, &opts), since: time.Now(), cause: cause.Error()}
	if side.store, err = store.Open(side.files, opts); err != nil {
		return err
	}
	extent, _ = side.store.Tip()
	if side.created, err = segment.NewCursor(side.files).Line(0, extent); err != nil {
		return errors.Join(err, side.store.Close())
	}
	side.stream = e.follow(side.store, side.files)
	e.sides.current, e.sides.unsaved = side, append(e.sides.unsaved, side)
	e.logger.Error("auditseal: the log cannot be written, so records go to the sinks alone, in a side log", "log", side.id(), "cause", cause)
	e.background.Go(func() { e.runSideLog(side) })
	return nil
}

// runSideLog keeps a side log until the disk works again. It then closes it, saves a copy in
// the folder, records that in the main log, and lets the sinks finish.
func (e *Engine) runSideLog(side *sideLog) {
	side.trimUntil(e.closing, func() bool {
		return time.Since(side.since) >= minSideLogLife && e.store.Ready(e.closing) == nil
	})
	e.sides.mu.Lock()
	e.sides.current = nil
	e.sides.mu.Unlock()
	_ = side.store.Close() // memory does not fail
	extent, last := side.store.Tip()
	episode := system.SideLog{Log: side.id(), Count: extent.End, LastHash: last, Since: line.FormatTime(side.since), Cause: side.cause}
	if err := side.save(e.dir, &episode); err != nil {
		e.logger.Error("auditseal: cannot keep a copy of a side log; only the sinks have it", "log", side.id(), "error", err)
		defer e.sides.release(side, false)
	} else {
		e.sides.release(side, true)
	}
	e.store.Notice(episode)
	e.logger.Info("auditseal: the side log is closed", "log", side.id(), "records", extent.End, "last_hash", last)
	_ = e.store.Settle(e.drained) // or else with the next commit
	side.stream.Drain(e.drained, store.After(sideLinger))
	side.stream.Leave()
	for _, s := range side.stream.Status() {
		if s.Lag > 0 {
			span := system.Span{Sink: s.Name, Log: side.id(), FirstSeq: s.NextSeq, LastSeq: extent.End - 1}
			e.store.Notice(system.Parked{Span: span, Count: s.Lag, Cause: "the side log was closed before the sink had all of it"})
		}
	}
}

// save copies what is still in memory into the log's folder.
func (s *sideLog) save(fsys disk.FS, episode *system.SideLog) error {
	listing, err := segment.List(s.files)
	if err == nil {
		err = errors.Join(fsys.Mkdir(folder.Side), fsys.SyncDir("."))
	}
	if err != nil {
		return err
	}
	name, first := path.Join(folder.Side, s.id()+".jsonl"), max(listing.First(), 1)
	extent, _ := s.store.Tip()
	err = disk.Replace(fsys, ".", name, func(file io.Writer) error {
		w := bufio.NewWriterSize(file, 1<<20)
		write := func(stored []byte) error {
			_, _ = w.Write(stored) // its error stays
			return w.WriteByte('\n')
		}
		return errors.Join(write(s.created), folder.Walk(context.Background(), s.files, extent, first, extent.End,
			func(row *folder.Row) (bool, error) { return true, write(row.Line) }), w.Flush())
	})
	if err == nil {
		episode.File, episode.FirstSaved = name, first
	}
	return err
}
