package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// A submission is drafts on their way to a receipt.
type submission struct {
	ticket   store.Ticket
	side     *sideLog // nil if they went to the log itself
	deadline store.Deadline
	queued   bool // nobody waits for its receipt
}

// needsSinks reports whether the log's own commit is not enough for a receipt.
func (e *Engine) needsSinks() bool { return len(e.policy.Sinks) > 0 || e.memory != nil }

// canFailOver reports whether a sink may stand in for the disk after err.
func (e *Engine) canFailOver(ctx context.Context, err error) bool {
	return err != nil && e.policy.Any && e.memory == nil && !errors.Is(err, store.ErrClosed) && ctx.Err() == nil && e.store.OldCopy() == nil
}

// Ready returns nil if a record could be confirmed now.
func (e *Engine) Ready(ctx context.Context) error {
	if e.store == nil {
		return nil
	}
	deadline := store.After(e.policy.Timeout)
	if diskErr := e.store.Err(); e.canFailOver(ctx, diskErr) {
		side, err := e.withSideLog(diskErr, func(side *sideLog) error { return side.checkRoom() })
		if err == nil {
			err = side.stream.Ready(ctx, deadline)
		}
		return withSideError(diskErr, err)
	}
	err := e.store.Ready(ctx)
	if err == nil {
		err = e.memory.checkRoom()
	}
	if err == nil && e.needsSinks() {
		err = e.stream.Ready(ctx, deadline)
	}
	return err
}

// submit hands drafts to the log or, if the disk has failed and the policy allows, to a side
// log. With queued set, nobody will wait for their receipts.
func (e *Engine) submit(ctx context.Context, drafts []line.Draft, queued bool) (s submission, err error) {
	if e.policy.Any {
		s.deadline, s.queued = store.After(e.policy.Timeout), queued
		// The end of ctx ends the wait, not the write.
		if diskErr := e.store.Err(); e.canFailOver(context.Background(), diskErr) {
			return e.failOver(ctx, s, drafts, diskErr)
		}
	}
	if err = e.memory.checkRoom(); err == nil && queued {
		if err = e.store.Enqueue(ctx, drafts...); err == nil && e.policy.Any {
			e.sides.queuedForDisk.Add(1)
		}
	} else if err == nil {
		s.ticket, err = e.store.Submit(ctx, drafts...)
	}
	if e.canFailOver(ctx, err) {
		return e.failOver(ctx, s, drafts, err)
	}
	if !e.policy.Any {
		s.deadline = s.ticket.Deadline()
	}
	return s, err
}

// failOver submits drafts to the side log, after the disk failed with cause.
func (e *Engine) failOver(ctx context.Context, s submission, drafts []line.Draft, cause error) (_ submission, err error) {
	s.side, err = e.withSideLog(cause, func(side *sideLog) (err error) {
		if err = side.checkRoom(); err == nil {
			s.ticket, err = side.store.Submit(ctx, drafts...)
		}
		if err == nil && s.queued {
			side.hasQueued.Store(true)
		}
		return err
	})
	return s, withSideError(cause, err)
}

// await waits until all who must have confirmed a submission, and returns the id of the log
// that holds it. If the disk fails meanwhile, it submits drafts again to a side log.
func (e *Engine) await(ctx context.Context, s submission, drafts []line.Draft) (log string, results []store.Result, err error) {
	results, err = s.ticket.Wait(ctx)
	if s.side == nil && e.canFailOver(ctx, err) {
		if s, err = e.failOver(ctx, s, drafts, err); err == nil {
			results, err = s.ticket.Wait(ctx)
		}
	}
	switch {
	case err != nil:
		return "", nil, err
	case s.side != nil:
		log, err = s.side.id(), s.side.stream.Confirm(ctx, s.deadline, s.ticket.End(), results)
	case e.needsSinks():
		log, err = e.ID(), e.stream.Confirm(ctx, s.deadline, s.ticket.End(), results)
	default:
		log = e.ID()
	}
	if err != nil {
		e.unconfirmed.Add(int64(len(results)))
		return "", nil, err
	}
	return log, results, nil
}

// Flush waits until every queued entry is confirmed.
func (e *Engine) Flush(ctx context.Context) error {
	if e.store == nil {
		return nil
	}
	deadline := store.After(e.policy.Timeout)
	if e.policy.Any && e.memory == nil {
		return errors.Join(e.flushSideLogs(ctx, deadline), e.flushDisk(ctx, deadline))
	}
	if err := e.store.Flush(ctx); err != nil || !e.needsSinks() {
		return err
	}
	return e.stream.Confirm(ctx, deadline, e.store.Stats().Size, nil)
}

// flushDisk waits for the entries that were queued for the disk. A failed disk is an error
// only if there were any since the last flush, since the others went to a side log.
func (e *Engine) flushDisk(ctx context.Context, deadline store.Deadline) error {
	flushed, queued := e.sides.flushed.Load(), e.sides.queuedForDisk.Load()
	if queued == flushed && e.canFailOver(ctx, e.store.Err()) {
		return e.store.Dropped()
	}
	ticket, err := e.store.Submit(ctx)
	if err != nil {
		return err
	}
	if err := deadline.Await(ctx, ticket.Done()); err != nil {
		return fmt.Errorf("%w: the disk has not answered: %w", store.ErrFailed, err)
	}
	_, err = ticket.Results()
	if queued == flushed {
		err = nil
	}
	e.sides.flushed.Store(queued)
	return errors.Join(err, e.store.Dropped())
}

// A sideError is a failure of the disk, and then of what was to stand in for it.
type sideError struct{ disk, side error }

// withSideError returns nil if the side log worked, and otherwise both failures.
func withSideError(disk, side error) error {
	if side == nil {
		return nil
	}
	return &sideError{disk, side}
}

func (e *sideError) Error() string {
	return e.disk.Error() + "; and no sink can stand in: " + e.side.Error()
}

// Unwrap leaves out the side log, where nothing was written.
func (e *sideError) Unwrap() error { return e.disk }
