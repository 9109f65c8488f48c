package engine

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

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

// waive lets the callers of n best-effort events go on after a failed write.
func (e *Engine) waive(err error, bestEffort bool, n int) error {
	if !bestEffort || !errors.Is(err, store.ErrNotAvailable) && !errors.Is(err, store.ErrFailed) {
		return err
	}
	// A line for each would flood the diagnostics of a busy service.
	if total := e.waived.Add(int64(n)); bits.Len64(uint64(total)) > bits.Len64(uint64(total)-uint64(n)) {
		e.logger.Warn("auditseal: best-effort events were not confirmed, and their callers went on", "total", total, "error", err)
	}
	return nil
}

// Append stores one entry and waits for its receipt.
func (e *Engine) Append(ctx context.Context, entry *line.Entry) (record.Receipt, error) {
	return e.append(ctx, entry, nil)
}

// append asks precondition, if there is one, once the entry has passed the gate.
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
	return record.Receipt{EventID: draft.ID}, e.waive(err, draft.BestEffort, 1)
}

func receipt(id, log string, result store.Result) record.Receipt {
	return record.Receipt{EventID: id, Log: log, Seq: result.Seq, Hash: result.Hash, Repeated: result.Repeated}
}

// Enqueue queues one entry for the next flush.
func (e *Engine) Enqueue(ctx context.Context, entry *line.Entry) error {
	enc := e.encoder()
	defer e.release(enc)
	draft, err := e.admit(enc, entry)
	if err == nil && e.store != nil {
		_, err = e.submit(ctx, []line.Draft{draft}, true)
	}
	return e.waive(err, draft.BestEffort, 1)
}

// A Batch collects entries that are stored together, in order.
// It serves one goroutine, and one submission.
type Batch struct {
	engine  *Engine
	encoder *line.Encoder
	drafts  []line.Draft
	sent    *submission
}

// NewBatch returns an empty batch with room for n entries.
func (e *Engine) NewBatch(n int) *Batch {
	return &Batch{engine: e, encoder: e.encoder(), drafts: make([]line.Draft, 0, n)}
}

// Add checks and encodes an entry. If it is refused, the batch is as before.
func (b *Batch) Add(entry *line.Entry) error {
	draft, err := b.engine.admit(b.encoder, entry)
	if err == nil {
		b.drafts = append(b.drafts, draft)
	}
	return err
}

// Len returns the number of entries added.
func (b *Batch) Len() int { return len(b.drafts) }

// Submit hands the batch to the writer without waiting for the disk.
func (b *Batch) Submit(ctx context.Context) error {
	if b.engine.store != nil && len(b.drafts) > 0 {
		sent, err := b.engine.submit(ctx, b.drafts, false)
		if err != nil {
			return err
		}
		b.sent = &sent
	}
	return nil
}

// Wait returns the receipts of a submitted batch. With an error they hold only event ids.
func (b *Batch) Wait(ctx context.Context) (receipts []record.Receipt, err error) {
	var results []store.Result
	var log string
	if b.sent != nil {
		log, results, err = b.engine.await(ctx, *b.sent, b.drafts)
	}
	b.engine.release(b.encoder)
	b.encoder = nil
	receipts = make([]record.Receipt, len(b.drafts))
	for i := range receipts {
		receipts[i].EventID = b.drafts[i].ID
		if results != nil {
			receipts[i] = receipt(b.drafts[i].ID, log, results[i])
		}
	}
	return receipts, err
}

// AppendEvents stores all events or, if any is invalid, none.
func (e *Engine) AppendEvents(ctx context.Context, events []record.Event) ([]record.Receipt, error) {
	batch := e.NewBatch(len(events))
	var refusals []error
	for i := range events {
		err := batch.Add(&line.Entry{Event: events[i]})
		if invalid, ok := errors.AsType[*record.InvalidError](err); ok {
			invalid.Index = i
		}
		if err != nil {
			refusals = append(refusals, fmt.Errorf("event %d: %w", i, err))
		}
	}
	if refusals != nil {
		return nil, errors.Join(refusals...)
	}
	return batch.Commit(ctx)
}

// CommitIfReady writes nothing if the batch is known not to get its receipts.
func (b *Batch) CommitIfReady(ctx context.Context) ([]record.Receipt, error) {
	if b.critical() {
		if err := b.engine.Ready(ctx); err != nil {
			return nil, err
		}
	}
	return b.Commit(ctx)
}

func (b *Batch) critical() bool {
	return slices.ContainsFunc(b.drafts, func(d line.Draft) bool { return !d.BestEffort })
}

// Commit is Submit and Wait. A batch of only best-effort entries fails open.
func (b *Batch) Commit(ctx context.Context) ([]record.Receipt, error) {
	submitErr := b.Submit(ctx)
	receipts, err := b.Wait(ctx)
	return receipts, b.engine.waive(errors.Join(submitErr, err), !b.critical(), len(b.drafts))
}
