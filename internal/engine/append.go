package engine

import (
	"context"
	"errors"
	"math/bits"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// encoder takes an encoder from the pool. Drafts point into its buffer until it is released.
func (e *Engine) encoder() *line.Encoder {
	if enc, ok := e.encoders.Get().(*line.Encoder); ok {
		return enc
	}
	return &line.Encoder{Digest: e.Digest}
}

func (e *Engine) release(enc *line.Encoder) {
	if enc != nil {
		enc.Reset()
		e.encoders.Put(enc)
	}
}

// failOpen turns a failed write of n best-effort events into nil, and counts them, so that
// their callers go on. Any other error is returned as it is.
func (e *Engine) failOpen(err error, bestEffort bool, n int) error {
	if !bestEffort || !errors.Is(err, store.ErrNotAvailable) && !errors.Is(err, store.ErrFailed) {
		return err
	}
	// Warn each time the total doubles: a line for each would flood the diagnostics of a busy service.
	if total := e.waived.Add(int64(n)); bits.Len64(uint64(total)) > bits.Len64(uint64(total)-uint64(n)) {
		e.logger.Warn("auditseal: best-effort events were not confirmed, and their callers went on", "total", total, "error", err)
	}
	return nil
}

// Append stores one entry and waits for its receipt.
func (e *Engine) Append(ctx context.Context, entry *line.Entry) (record.Receipt, error) {
	return e.append(ctx, entry, nil)
}

// append is Append with a precondition, which may be nil. It is checked after the gate, so
// that an invalid event is reported as such even while the log is not ready.
func (e *Engine) append(ctx context.Context, entry *line.Entry, precondition func(context.Context) error) (record.Receipt, error) {
	enc := e.encoder()
	defer func() { e.release(enc) }()
	draft, err := e.admit(enc, entry)
	if err == nil && precondition != nil {
		err = precondition(ctx)
	}
	if err == nil && e.store != nil {
		drafts := []line.Draft{draft}
		var s submission
		if s, err = e.submit(ctx, drafts, false); err == nil {
			// The queue has a copy, and only a side log would need another. So
			// a thousand callers who wait can share the few encoders that are in cache.
			if !e.policy.Any {
				e.release(enc)
				enc, drafts = nil, nil
			}
			log, results, failure := e.await(ctx, s, drafts)
			if err = failure; err == nil {
				return receipt(draft.ID, log, results[0]), nil
			}
		}
	}
	return record.Receipt{EventID: draft.ID}, e.failOpen(err, draft.BestEffort, 1)
}

func receipt(id, log string, result store.Result) record.Receipt {
	return record.Receipt{EventID: id, Log: log, Seq: result.Seq, Hash: result.Hash, Repeated: result.Duplicate}
}

// Enqueue queues one entry for the next flush.
func (e *Engine) Enqueue(ctx context.Context, entry *line.Entry) error {
	enc := e.encoder()
	defer e.release(enc)
	draft, err := e.admit(enc, entry)
	if err == nil && e.store != nil {
		_, err = e.submit(ctx, []line.Draft{draft}, true)
	}
	return e.failOpen(err, draft.BestEffort, 1)
}
