package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// An activeSegment is the segment file that is being appended to.
type activeSegment struct {
	file    disk.File
	first   int64 // the seq of its first record
	size    int64 // known to be durable
	started time.Time
}

func (a *activeSegment) name() string { return segment.Info{First: a.first}.PlainName() }

// check fails unless the file is still in its place, with size bytes.
func (a *activeSegment) check(size int64) error {
	actual, err := a.file.Size()
	if err == nil && actual != size {
		return &resizedError{a.name(), size, actual}
	}
	return err
}

// A resizedError reports that something other than the writer changed the active
// segment.
type resizedError struct {
	name           string
	expected, size int64
}

func (e *resizedError) Error() string {
	return fmt.Sprintf("%s has %d bytes where this writer left %d: something else changed it; run auditseal repair",
		e.name, e.size, e.expected)
}

// segmentRoom returns how many more bytes the active segment should take.
func (w *writer) segmentRoom() int64 {
	if w.active == nil {
		return w.opts.SegmentSize
	}
	return max(w.opts.SegmentSize-w.active.size, 1)
}

// rollIfDue closes a full or old segment. The next commit starts another.
func (w *writer) rollIfDue() {
	a := w.active
	if a == nil || a.size == 0 || w.inDoubt || a.size < w.opts.SegmentSize && !w.due(a.started, w.opts.SegmentAge) {
		return
	}
	if a.check(a.size) != nil { // the next write or maintenance deals with it
		return
	}
	_ = a.file.Close() // all of it is synced
	w.active = nil
	w.compressor.closeBefore(w.next)
}

// startSegment creates the next segment, and makes its name durable.
func (w *writer) startSegment() error {
	a := &activeSegment{first: w.next, started: w.opts.Now()}
	var err error
	if a.file, err = w.fsys.OpenWrite(a.name()); err != nil {
		return err
	}
	if err = a.check(0); err == nil {
		err = w.fsys.SyncDir(segment.Dir)
	}
	if err != nil {
		return errors.Join(err, a.file.Close())
	}
	w.active = a
	return nil
}

// write makes w.commit durable. If it fails, w.commit keeps the lines that may
// be on disk.
func (w *writer) write() error {
	c := &w.commit
	if len(c.lines) == 0 {
		return nil
	}
	if err := w.readyToWrite(); err != nil {
		c.reset(w.next)
		return err
	}
	a := w.active
	c.attempted = len(c.data)
	began := w.uptime()
	n, err := a.file.WriteAt(c.data, a.size)
	if err == nil {
		err = a.file.Sync()
	}
	if err == nil {
		err = a.check(a.size + int64(n))
	}
	w.counters.latency.add(w.uptime() - began)
	if err != nil {
		// Invariant 3: another process may have read a whole signed line, so its
		// seq is taken for good. Readers ignore what follows the last such line.
		c.keepSigned(w.bytesWritten(n))
		w.inDoubt = true
		return err
	}
	w.accept() // invariant 2: written, synced and still in place
	return nil
}

// readyToWrite starts a segment, or checks the size of the active one. Checking
// only after the write would not do: writing past the end of a file that someone
// has truncated hides the truncation behind a hole.
func (w *writer) readyToWrite() error {
	if w.active == nil {
		return w.startSegment()
	}
	err := w.active.check(w.active.size)
	w.inDoubt = errors.Is(err, fs.ErrNotExist)
	return err
}

// bytesWritten returns how much of a failed write is in the file, which can be
// more than the write reported.
func (w *writer) bytesWritten(reported int) int {
	if size, err := w.active.file.Size(); err == nil {
		return max(reported, int(size-w.active.size))
	}
	return reported
}

// resolveDoubt makes the state of the active segment known again after a failed
// write. It rewrites the lines that must stay (invariant 3), because a failed sync
// leaves pages that look clean, which no later sync would store.
func (w *writer) resolveDoubt() error {
	if !w.inDoubt {
		return nil
	}
	a := w.active
	size, err := a.file.Size()
	if errors.Is(err, fs.ErrNotExist) {
		if err = w.restoreSegment(); err == nil {
			size, err = a.file.Size() // it may have been cut short before it was deleted
		}
	}
	if err == nil && (size < a.size || size > a.size+int64(w.commit.attempted)) {
		err = a.check(a.size)
	}
	if err == nil {
		err = disk.Rewrite(a.file, a.size, w.commit.data)
	}
	if err == nil {
		err = a.file.Sync()
	}
	if err == nil {
		err = w.fsys.SyncDir(segment.Dir)
	}
	if err == nil {
		err = a.check(a.size + int64(len(w.commit.data)))
	}
	if err != nil {
		return err
	}
	w.inDoubt = false
	w.accept()
	return nil
}

// restoreSegment puts back an active segment that was deleted, from the handle
// that still reaches its bytes.
func (w *writer) restoreSegment() error {
	a := w.active
	err := inOrder(
		func() error { return w.fsys.Mkdir(segment.Dir) },
		func() error { return w.fsys.SyncDir(".") },
		func() error {
			return disk.Replace(w.fsys, ".", a.name(), func(restored io.Writer) error {
				_, err := io.Copy(restored, io.NewSectionReader(a.file, 0, a.size))
				return err
			})
		},
	)
	var file disk.File
	if err == nil {
		file, err = w.fsys.OpenWrite(a.name())
	}
	if err != nil {
		_ = w.fsys.Remove(a.name()) // so that the next attempt does not take the copy for an intruder
		return fmt.Errorf("%s was deleted while in use, and cannot be restored: %w", a.name(), err)
	}
	_ = a.file.Close() // it is unlinked
	a.file = file
	w.opts.Logger.Error("auditseal: the active segment was deleted while in use; it has been restored", "file", a.name())
	w.notices = append(w.notices, system.Restored{File: a.name()})
	return nil
}
