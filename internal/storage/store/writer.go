package store

import (
	"errors"
	"math/bits"
	"runtime"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// maintenanceInterval is how often an idle writer looks for work that is due.
const maintenanceInterval = 250 * time.Millisecond

// maxSystemRecord leaves room to restate the erasures of millions of people.
const maxSystemRecord = 256 << 20

// A writer is the state that only the holder of the store's turn may touch
// (invariant 1).
type writer struct {
	*Store

	// The chain, as far as it is known to be durable.
	next  int64
	last  record.Hash
	clock hlc.Time

	history  *keys.History
	key      *keys.Integrity
	nextKey  *keys.Integrity // durable, and waiting for its rotation record
	frontier tree.Frontier
	unhashed []record.Hash // durable lines that frontier lacks

	active *activeSegment // nil between segments
	commit commit
	// inDoubt means that a write failed, and the active segment may hold any
	// part of it. commit then keeps the lines that must stay.
	inDoubt bool

	// What interrupted or failed steps have left to do.
	journals      map[folder.Journal]*journal
	retired       []int // versions whose private keys are to be destroyed
	notices       []system.Detail
	dropped       system.Dropped
	lastError     error
	rotationFails bool

	writerPolicy
	duplicates *duplicateIndex
	encoder    line.Encoder
}

// commitLoop commits as soon as a caller waits, and at each flush interval for
// events that nobody waits for.
func (s *Store) commitLoop() {
	flush, maintenance := time.NewTicker(s.opts.FlushInterval), time.NewTicker(maintenanceInterval)
	defer flush.Stop()
	defer maintenance.Stop()
	for {
		work := (*writer).commitPending
		select {
		case <-s.queue.wake:
		case <-flush.C:
		case <-maintenance.C:
			work = (*writer).maintain
		case <-s.stop:
			return
		}
		w := <-s.turn
		s.health.busySince.Store(int64(s.uptime()))
		work(w)
		s.health.busySince.Store(0)
		s.turn <- w
	}
}

// commitPending writes the pending batch, and gives its callers their results.
func (w *writer) commitPending() {
	b := w.queue.take()
	if b == nil {
		return
	}
	stored := w.next
	w.noticeMove()
	w.noteOutage()
	if b.err = w.prepare(); b.err == nil {
		b.err = w.opts.BeforeCommit()
	}
	if b.err == nil {
		w.rotateIfDue()
		b.err = w.writeBatch(b)
	}
	if b.err != nil || w.next > stored { // a commit that wrote nothing shows nothing
		w.setLastError(b.err)
	}
	if b.err != nil {
		w.countFailure(b)
	}
	b.end = w.next
	close(b.done)
	w.queue.recycle(b)
	w.growTree()
	if len(b.results) > 1 {
		// The callers just woken go first. Those who come straight back then
		// share the next commit, instead of waiting out two.
		runtime.Gosched()
	}
}

// prepare settles, and then writes the system records that must come before any
// more events: notices, and the count of dropped events.
func (w *writer) prepare() error {
	if err := w.settle(); err != nil {
		return err
	}
	if err := w.OldCopy(); err != nil {
		return err
	}
	for w.notices = append(w.notices, w.queue.takeNotices()...); len(w.notices) > 0; {
		if err := w.writeSystemRecord(w.notices[0]); err != nil {
			return err
		}
	}
	if w.dropped.Count > 0 {
		return w.writeSystemRecord(w.dropped)
	}
	return nil
}

// settle finishes what a failure or a crash interrupted. No record is added until
// it succeeds (invariant 4).
func (w *writer) settle() error {
	if err := w.resolveDoubt(); err != nil {
		return err
	}
	if err := w.extendJournals(); err != nil {
		return err
	}
	return w.destroyRetiredKeys()
}

// catchUp is prepare, after a look at whether the active segment is still there.
func (w *writer) catchUp() error {
	if w.active != nil && !w.inDoubt {
		w.commit.reset(w.next)
		if err := w.readyToWrite(); err != nil && !w.inDoubt {
			return err
		}
	}
	return w.prepare()
}

// maintain does what must not wait for the next event: it retries failed steps,
// rotates the key and closes an old segment.
func (w *writer) maintain() {
	if w.awaitsEvidence() {
		return
	}
	w.noticeMove()
	stored := w.next
	err := w.catchUp()
	if err != nil || w.next > stored {
		w.setLastError(err)
	}
	if err != nil {
		return
	}
	if w.next > w.history.LastSeq()+1 { // an idle log does not fill up with rotations
		w.rotateIfDue()
	}
	w.rollIfDue()
}

// writeSystemRecord commits one system record.
func (w *writer) writeSystemRecord(detail system.Detail) error {
	entry := system.Entry(detail)
	w.encoder.Reset()
	draft, err := w.encoder.Encode(&entry, line.Limits{Bytes: maxSystemRecord}.OrDefault(), w.opts.Now())
	if err != nil {
		return err
	}
	var b batch
	b.add(&draft, false)
	return w.writeBatch(&b)
}

// countFailure counts a failed batch's events. Those whose loss no caller acts on
// are counted as dropped, which the log records once it can be written again.
func (w *writer) countFailure(b *batch) {
	w.counters.failed.Add(int64(len(b.items) - b.confirmed))
	var lost int64
	for _, it := range b.items[b.written:] {
		if it.async || it.bestEffort {
			lost++
		}
		if it.async && !it.bestEffort {
			w.counters.unflushed.Add(1)
		}
	}
	if lost > 0 {
		w.dropped = system.Dropped{Count: w.dropped.Count + lost, Cause: b.err.Error()}
		w.counters.dropped.Add(lost)
		// Log only when the count passes a power of two, so as not to flood a busy service's diagnostics.
		if total := w.dropped.Count; bits.Len64(uint64(total)) > bits.Len64(uint64(total-lost)) {
			w.opts.Logger.Error("auditseal: queued events were dropped", "count", total, "error", b.err)
		}
	}
}

// setLastError publishes the outcome of a write for [Store.Err], and logs when
// writing stops or starts working.
func (w *writer) setLastError(err error) {
	switch {
	case err != nil && (w.lastError == nil || w.lastError.Error() != err.Error()):
		w.opts.Logger.Error("auditseal: cannot write the log", "error", err)
	case err == nil && w.lastError != nil:
		w.opts.Logger.Info("auditseal: writing works again")
	}
	w.lastError = err
	if err == nil {
		w.health.failure.Store(nil)
	} else {
		w.health.failure.Store(new(err))
	}
}

// growTree adds the durable lines to the tree. It runs after callers have their
// receipts, so that they do not wait for the hashing.
func (w *writer) growTree() {
	for i := range w.unhashed {
		w.frontier.Push(tree.Leaf(&w.unhashed[i]))
	}
	w.unhashed = w.unhashed[:0]
}

func (w *writer) release() error {
	w.oldCopy.guard.Close()
	err := w.duplicates.cursor.Close()
	if w.active != nil {
		err = errors.Join(err, w.active.file.Close())
	}
	return err
}
