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

// upkeepInterval is how often an idle writer looks for work that is due.
const upkeepInterval = 250 * time.Millisecond

// A writer is the state that only the holder of the store's turn may touch.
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

	active *active // nil between segments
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

	repeats *repeats
	encoder line.Encoder
}

func (s *Store) commitLoop() {
	flush, upkeep := time.NewTicker(s.opts.FlushInterval), time.NewTicker(upkeepInterval)
	defer flush.Stop()
	defer upkeep.Stop()
	for {
		work := (*writer).commitPending
		select {
		case <-s.queue.wake:
		case <-flush.C:
		case <-upkeep.C:
			work = (*writer).upkeep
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

func (w *writer) commitPending() {
	b := w.queue.take()
	if b == nil {
		return
	}
	stored := w.next
	w.noteOutage()
	if b.err = w.prepare(); b.err == nil {
		b.err = w.opts.BeforeCommit()
	}
	if b.err == nil {
		w.rotateIfDue()
		b.err = w.store(b)
	}
	if b.err != nil || w.next > stored { // a commit that wrote nothing shows nothing
		w.report(b.err)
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

// prepare brings the folder to a state from which the log may grow.
func (w *writer) prepare() error {
	if err := w.settle(); err != nil {
		return err
	}
	for w.notices = append(w.notices, w.queue.takeNotices()...); len(w.notices) > 0; {
		if err := w.record(w.notices[0]); err != nil {
			return err
		}
	}
	if w.dropped.Count > 0 {
		return w.record(w.dropped)
	}
	return nil
}

// settle finishes what a failure or a crash interrupted. No record is added
// until it succeeds, so all unfinished steps concern the last commit.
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

func (w *writer) upkeep() {
	stored := w.next
	err := w.catchUp()
	if err != nil || w.next > stored {
		w.report(err)
	}
	if err != nil {
		return
	}
	if w.next > w.history.LastSeq()+1 {
		w.rotateIfDue()
	}
	w.rollIfDue()
}

// record commits one system record.
func (w *writer) record(detail system.Detail) error {
	entry := system.Entry(detail)
	w.encoder.Reset()
	draft, err := w.encoder.Encode(&entry, line.Limits{}.OrDefault(), w.opts.Now())
	if err != nil {
		return err
	}
	var b batch
	b.add(&draft, false)
	return w.store(&b)
}

func (w *writer) countFailure(b *batch) {
	w.counts.failed.Add(int64(len(b.items) - b.confirmed))
	var lost int64
	for _, it := range b.items[b.written:] {
		if it.unwatched || it.bestEffort {
			lost++
		}
		if it.unwatched && !it.bestEffort {
			w.counts.unflushed.Add(1)
		}
	}
	if lost > 0 {
		w.dropped = system.Dropped{Count: w.dropped.Count + lost, Cause: b.err.Error()}
		w.counts.dropped.Add(lost)
		// A line for each commit would flood the diagnostics of a busy service.
		if total := w.dropped.Count; bits.Len64(uint64(total)) > bits.Len64(uint64(total-lost)) {
			w.opts.Logger.Error("auditseal: queued events were dropped", "count", total, "error", b.err)
		}
	}
}

// report tells the diagnostic logger when writing stops or starts working.
func (w *writer) report(err error) {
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

func (w *writer) growTree() {
	for i := range w.unhashed {
		w.frontier.Push(tree.Leaf(&w.unhashed[i]))
	}
	w.unhashed = w.unhashed[:0]
}

func (w *writer) release() error {
	err := w.repeats.cursor.Close()
	if w.active != nil {
		err = errors.Join(err, w.active.file.Close())
	}
	return err
}
