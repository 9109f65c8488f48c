package listener

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

const (
	// maxPendingBatches lets a connection read one commit ahead of the log.
	maxPendingBatches = 128
	// maxCommitWeight bounds one commit, to a few thousand lines at most.
	maxCommitWeight = 4 << 20
)

// retryPolicy paces the attempts to store lines while the log is unavailable.
var retryPolicy = backoff.Policy{First: 20 * time.Millisecond, Max: time.Second}

// A lineBatch is consecutive lines of a connection, parsed.
type lineBatch struct {
	items  []reader.Item
	lines  int64 // including those that hold no event
	weight int64 // what it has taken of the listener's queue
}

// serve reads on one goroutine and stores on another, so that what arrives
// during a commit shares the next.
func (l *Listener) serve(raw net.Conn) {
	ctx, cancel := context.WithCancel(l.aborted)
	defer cancel()
	context.AfterFunc(ctx, func() { raw.Close() })
	w := &pollingConn{Conn: raw, draining: l.draining}
	conn, caller := l.authenticate(w)
	if caller == nil {
		return
	}
	defer conn.Close()
	w.caller = caller
	acks := startAcks(conn, !l.settings.NoAck && !l.settings.Syslog)
	defer acks.finish()

	batches, ended := make(chan lineBatch, maxPendingBatches), make(chan error, 1)
	go func() {
		defer close(batches)
		ended <- l.newReader(conn, w, batches).readAll(ctx)
	}()
	var stored int64
	var err error
	for first := range batches {
		batch := mergePending(first, batches)
		if err == nil {
			err = l.store(ctx, caller, batch.items)
		}
		l.queue.Release(batch.weight)
		stored += batch.lines
		if err == nil {
			acks.send(stored)
		} else {
			cancel()
		}
	}
	l.reportEnd(caller, <-ended, err)
}

// mergePending adds to batch those that are already waiting, so that they share a commit.
func mergePending(batch lineBatch, batches <-chan lineBatch) lineBatch {
	for len(batches) > 0 && batch.weight < maxCommitWeight {
		next := <-batches
		batch = lineBatch{append(batch.items, next.items...), batch.lines + next.lines, batch.weight + next.weight}
	}
	return batch
}

// reportEnd counts and logs a connection that did not end normally.
func (l *Listener) reportEnd(caller *auth.Caller, readErr, storeErr error) {
	switch {
	case storeErr != nil, errors.Is(readErr, context.Canceled), errors.Is(readErr, net.ErrClosed):
		l.abandoned.Add(1)
		l.deps.Logger.Error("auditseal: a connection was closed before all its lines were stored", "submitter", caller.ID, "error", errors.Join(storeErr, readErr))
	case errors.Is(readErr, errRevoked):
		l.reject(caller.Address, &auth.Error{Cause: readErr.Error(), Name: caller.ID})
	case errors.Is(readErr, errNotLines), errors.Is(readErr, errStalled):
		l.deps.Refused(ReasonProtocol)
		l.deps.Logger.Warn("auditseal: a connection was closed", "submitter", caller.ID, "cause", readErr)
	}
}

// store returns nil once the items are durable. While the log is unavailable it retries, until ctx ends.
func (l *Listener) store(ctx context.Context, caller *auth.Caller, items []reader.Item) error {
	l.deps.Senders.Inspect(caller, items)
	for i := range items {
		if entry := &items[i].Entry; entry.ID == "" {
			entry.ID = ulid.Make().String() // so that a retry after an unconfirmed write is seen as a duplicate
		}
	}
	err := l.commit(ctx, caller, items)
	if isRetryable(err) {
		l.deps.Refused(ReasonUnavailable)
		l.deps.Logger.Warn("auditseal: lines are held until the log takes them", "submitter", caller.ID, "error", err)
	}
	for failures := 1; isRetryable(err) && backoff.Sleep(ctx, retryPolicy.Pause(failures)); failures++ {
		if err = l.deps.Log.Ready(ctx); err == nil {
			err = l.commit(ctx, caller, items)
		}
	}
	return err
}

// commit makes one attempt to store the items.
func (l *Listener) commit(ctx context.Context, caller *auth.Caller, items []reader.Item) error {
	// A sender without acks cannot send again, so its lines go to the disk even while a sink is down.
	options := engine.BatchOptions{Mode: engine.RecordRefused, Submitter: caller.Party, Caller: caller.Actor(), WriteIfNotReady: true}
	results, err := source.Encode(l.deps.Log, items, options).Commit(ctx)
	if err != nil {
		return err
	}
	for i := range results {
		if results[i].Status == engine.Refused {
			l.deps.Refused(ReasonInvalid)
		}
	}
	return nil
}

// isRetryable reports whether a later attempt could succeed: the log failed, and is still open.
func isRetryable(err error) bool {
	return errors.Is(err, store.ErrFailed) || errors.Is(err, store.ErrNotAvailable) && !errors.Is(err, store.ErrClosed)
}
