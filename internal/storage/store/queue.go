package store

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/record"
)

// maxPendingBytes bounds the queue when events are large.
const maxPendingBytes = 8 << 20

// A batch is the events that wait for one turn of the writer.
type batch struct {
	members []byte // each item's content and trailer
	items   []item

	done chan struct{}
	// These are set before done is closed.
	results   []Result
	confirmed int   // items[:confirmed] are durable
	written   int   // items[confirmed:written] may be on disk
	end       int64 // of the log
	err       error
}

// An item is one event of a batch.
type item struct {
	start, contentEnd, end int // offsets in the batch's members
	clearEnd               int // the content before encryption, if it differs, follows end
	givenID, givenTime     bool
	system                 bool
	bestEffort             bool
	async                  bool  // nobody waits for its receipt
	outcome                uint8 // its index in Outcomes
}

func (b *batch) add(d *line.Draft, async bool) {
	it := item{start: len(b.members), givenID: d.GivenID, givenTime: d.GivenTime, system: d.System, bestEffort: d.BestEffort, async: async}
	it.outcome = outcomeIndex(d.Outcome)
	b.members = d.AppendContent(b.members)
	it.contentEnd = len(b.members)
	b.members = d.AppendTrailer(b.members)
	it.end = len(b.members)
	b.members = d.AppendClear(b.members)
	it.clearEnd = len(b.members)
	b.items = append(b.items, it)
}

// content returns what decides whether an item is a duplicate.
func (b *batch) content(it *item) []byte {
	if it.clearEnd > it.end {
		return b.members[it.end:it.clearEnd]
	}
	return b.members[it.start:it.contentEnd]
}

// A Result says where an event is stored.
type Result struct {
	Seq       int64
	Hash      record.Hash
	Duplicate bool
}

// A queue holds the one batch that callers are adding to. mu guards all but wake
// and probe.
type queue struct {
	mu      sync.Mutex
	pending *batch
	room    chan struct{} // closed when pending is taken; made only when someone waits
	closed  bool
	spare   batch // buffers of the last batch, for the next
	notices []system.Detail
	wake    chan struct{}
	probe   atomic.Bool // someone wants to know whether writing works again
}

func (q *queue) init() { q.wake = make(chan struct{}, 1) }

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.pending == nil {
		return 0
	}
	return len(q.pending.items)
}

// take hands the pending batch, if any, to the writer.
func (q *queue) take() *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.pending
	q.pending = nil
	q.makeRoom()
	return b
}

func (q *queue) takeNotices() []system.Detail {
	q.mu.Lock()
	defer q.mu.Unlock()
	notices := q.notices
	q.notices = nil
	return notices
}

// makeRoom wakes the callers that wait for room. The caller holds mu.
func (q *queue) makeRoom() {
	if q.room != nil {
		close(q.room)
		q.room = nil
	}
}

// recycle keeps a finished batch's buffers for the next. Tickets read only its
// results.
func (q *queue) recycle(b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if cap(b.members) <= 2*maxPendingBytes {
		q.spare.members, q.spare.items = b.members[:0], b.items[:0]
	}
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.makeRoom()
}

// A Ticket stands for drafts that are on their way to the disk.
type Ticket struct {
	batch    *batch
	from, to int
	deadline Deadline
}

// Submit hands drafts to the writer, which stores them in order with nothing
// between them but its own records. It waits only if the queue is full.
func (s *Store) Submit(ctx context.Context, drafts ...line.Draft) (Ticket, error) {
	return s.add(ctx, drafts, false)
}

// Enqueue is Submit for a draft that may wait for the next flush.
func (s *Store) Enqueue(ctx context.Context, drafts ...line.Draft) error {
	_, err := s.add(ctx, drafts, true)
	return err
}

// add copies drafts into the pending batch, so the caller may reuse their buffers.
func (s *Store) add(ctx context.Context, drafts []line.Draft, async bool) (Ticket, error) {
	q, deadline := &s.queue, After(s.opts.Timeout)
	q.mu.Lock()
	for !q.closed && q.pending != nil && q.pending.filled(s.opts.QueueSize, maxPendingBytes) {
		if q.room == nil {
			q.room = make(chan struct{})
		}
		room := q.room
		q.mu.Unlock()
		if err := deadline.Await(ctx, room); err != nil {
			return Ticket{}, fmt.Errorf("%w: the queue is full: %w", ErrNotAvailable, err)
		}
		q.mu.Lock()
	}
	if q.closed {
		q.mu.Unlock()
		return Ticket{}, ErrClosed
	}
	if q.pending == nil {
		q.pending = &batch{members: q.spare.members, items: q.spare.items, done: make(chan struct{})}
		q.spare = batch{}
	}
	t := Ticket{batch: q.pending, from: len(q.pending.items), to: len(q.pending.items) + len(drafts), deadline: deadline}
	for i := range drafts {
		t.batch.add(&drafts[i], async)
	}
	// Waking the writer at half full keeps a steady stream of async events from filling the queue.
	urgent := !async || t.batch.filled(s.opts.QueueSize/2, maxPendingBytes/2)
	q.mu.Unlock()
	if urgent {
		signal(q.wake)
	}
	return t, nil
}

func (b *batch) filled(items, bytes int) bool {
	return len(b.items) >= items || len(b.members) >= bytes
}

// Deadline returns the end of the wait that began with the submission.
func (t Ticket) Deadline() Deadline { return t.deadline }

// End returns where the log ended when a ticket was done. The signature that covers its records lies before that.
func (t Ticket) End() int64 { return t.batch.end }

// Done is closed when [Ticket.Results] can be called.
func (t Ticket) Done() <-chan struct{} { return t.batch.done }

// Wait returns once the drafts are signed and durable.
func (t Ticket) Wait(ctx context.Context) ([]Result, error) {
	if err := t.deadline.Await(ctx, t.batch.done); err != nil {
		return nil, fmt.Errorf("%w: the disk has not answered: %w", ErrFailed, err)
	}
	return t.Results()
}

// Results returns the outcome of a ticket that is done. The error is [ErrFailed]
// if any of its drafts may be on disk, and [ErrNotAvailable] if none is.
func (t Ticket) Results() ([]Result, error) {
	switch b := t.batch; {
	case b.err == nil || t.from < t.to && t.to <= b.confirmed:
		return b.results[t.from:t.to], nil
	case t.from < b.written:
		return nil, fmt.Errorf("%w: %w", ErrFailed, b.err)
	default:
		return nil, fmt.Errorf("%w: %w", ErrNotAvailable, b.err)
	}
}

// Flush returns once everything queued so far is durable. It fails if queued
// events were dropped since the last Flush.
func (s *Store) Flush(ctx context.Context) error {
	ticket, err := s.Submit(ctx)
	if err == nil {
		_, err = ticket.Wait(ctx)
	}
	if dropped := s.Dropped(); err == nil {
		return dropped
	}
	return err
}

// Dropped fails if queued events were dropped since it, Flush or Close last said so.
func (s *Store) Dropped() error {
	if n := s.counters.unflushed.Swap(0); n > 0 {
		return fmt.Errorf("%w: the disk refused %d queued events", ErrFailed, n)
	}
	return nil
}
