package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
)

// witnessGrace is how long after Open a program has to start its witnesses, before the
// writer signs records of its own accord.
const witnessGrace = 2 * time.Second

// oldCopyCheck is what a store needs to notice an old copy. See package oldcopy.
type oldCopyCheck struct {
	guard  *oldcopy.Guard
	asking atomic.Int32 // the calls of [Store.Ask] that are waiting

	// These belong to the writer.
	location oldcopy.Location // zero unless the folder is a real one
	moved    *system.Moved    // not among the notices yet
	// locationStale says that the saved location is to be replaced, with no record.
	locationStale bool
}

// checkCopy asks the sources before the folder is changed, and before anything is signed.
func (w *writer) checkCopy(t *tail) error {
	c := &w.oldCopy
	dir := w.locate()
	saved := oldcopy.ReadLocation(w.fsys)
	c.moved = c.location.Since(saved)
	if dir == "" || c.moved != nil && *c.moved == t.lastMove { // a crash came between the record and the file
		c.moved = nil
	}
	c.locationStale = c.moved == nil && c.location != saved
	w.progress.publish(t.extent, t.hashes[len(t.hashes)-1])
	w.publishHistory()
	c.guard = oldcopy.NewGuard(w.fsys, dir, w.Store, c.moved != nil, w.opts.Logger)
	c.guard.Ask(w.opts.Evidence...)
	if err := c.guard.Err(); err != nil || c.moved == nil {
		return err
	}
	w.opts.Logger.Warn("auditseal: this folder was copied or moved. Writing goes on, which is right after a move. "+
		"If it is a backup, or the original is still in use, stop and run: "+oldcopy.RestoreCommand(dir), "was", c.moved.From.Path, "on", c.moved.From.Host)
	return nil
}

// locate finds the folder's location, and returns its path, or "" if it is not a real folder.
func (w *writer) locate() string {
	dir, isReal := w.fsys.(*disk.Dir)
	if !isReal {
		return ""
	}
	w.oldCopy.location = oldcopy.Locate(dir.Path())
	return dir.Path()
}

// finishCopyCheck is the last step of opening or creating a log.
func (w *writer) finishCopyCheck() {
	c := &w.oldCopy
	if c.guard == nil { // the log is new
		c.guard, c.locationStale = oldcopy.NewGuard(w.fsys, w.locate(), w.Store, false, w.opts.Logger), true
	}
	if c.locationStale {
		w.saveLocation()
	}
	if !w.opts.WitnessesFollow {
		w.noticeMove()
	}
}

// saveLocation only logs a failure, since a full disk must not keep a log from opening.
func (w *writer) saveLocation() {
	if here := w.oldCopy.location; here.Path != "" {
		if err := here.Save(w.fsys); err != nil {
			w.opts.Logger.Debug("auditseal: cannot save "+oldcopy.LocationFile, "error", err)
		}
	}
}

// noticeMove has the record of a move written ahead of the next commit. The location is
// saved once that record is durable.
func (w *writer) noticeMove() {
	if c := &w.oldCopy; c.moved != nil {
		w.notices, c.moved = append(w.notices, *c.moved), nil
	}
}

// awaitsEvidence reports whether a writer that no caller waits for should sign nothing yet.
func (w *writer) awaitsEvidence() bool {
	return w.oldCopy.asking.Load() > 0 || w.opts.WitnessesFollow && w.uptime() < witnessGrace && w.counters.commits.Load() == 0
}

// Ask is [oldcopy.Guard.Ask], for sources that were not known when the log was opened.
func (s *Store) Ask(sources ...oldcopy.Source) {
	s.oldCopy.asking.Add(1)
	defer s.oldCopy.asking.Add(-1)
	s.oldCopy.guard.Ask(sources...)
}

// AskOnce is [oldcopy.Guard.AskOnce].
func (s *Store) AskOnce(ctx context.Context, source oldcopy.Source) error {
	return s.oldCopy.guard.AskOnce(ctx, source)
}

// OldCopy returns why this folder takes no more records, which wraps [oldcopy.Err], or nil. It never waits.
func (s *Store) OldCopy() error { return s.oldCopy.guard.Err() }
