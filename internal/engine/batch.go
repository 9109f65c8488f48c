package engine

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// An AppendStatus says what became of one event of a batch.
type AppendStatus uint8

const (
	// NotConfirmed means that the event is valid as far as is known, and has no receipt.
	// It may be in the log all the same, so it should be sent again with the same id.
	NotConfirmed AppendStatus = iota
	// Stored means that the event is signed, synced, and held by every sink that must confirm it.
	Stored
	// Duplicate is Stored for an event that the log already held. The receipt is the earlier record's.
	Duplicate
	// Refused means that the event is at fault, so sending it again would not help.
	Refused
	// Discarded means that the event passed every check, and auditing is turned off.
	Discarded
)

// An AppendResult is the outcome of one event of a batch.
type AppendResult struct {
	Status AppendStatus
	// WrongTenant says that the event was refused for naming a tenant other than its caller's.
	WrongTenant bool
	// Receipt is complete if the event is Stored or a Duplicate. Otherwise it has at most the event's id.
	Receipt record.Receipt
	// Invalid has the problems of an event that is Refused, with secrets redacted.
	Invalid *record.InvalidError
}

// A RefusalMode says what a refused event does to the rest of its batch.
type RefusalMode uint8

const (
	// AllOrNothing stores no event if any is refused. It suits a sender that can correct the batch.
	AllOrNothing RefusalMode = iota
	// SkipRefused stores the other events. It suits a source that reports each refusal to a person.
	SkipRefused
	// RecordRefused also stores a rejection record in the place of each refused event.
	// It suits a sender that never corrects one, whose loss would otherwise leave no trace.
	RecordRefused
)

// BatchOptions say how a batch is taken in. The zero value is the strictest.
type BatchOptions struct {
	Mode RefusalMode
	// Submitter is recorded as having delivered each event, whatever the entry says.
	Submitter record.Party
	// Caller is named in rejection records. If it has a tenant, every event is
	// that tenant's, and one that names another is refused.
	Caller Actor
	// WriteIfNotReady writes the events even if it is known that they will get no
	// receipt, as when a sink that must confirm them is down. It suits a sender
	// that may not try again, whose events are safer on the disk than lost.
	WriteIfNotReady bool
}

// A Batch is the one path by which every source stores events. It guarantees:
//
//  1. The events are stored in the order added, with no other caller's between them.
//  2. [Batch.Commit] returns one result for each event added, in that order.
//  3. If Commit returns no error, no result is [NotConfirmed], and every rejection
//     record is durable. Only then may a source acknowledge, or move its position.
//
// Add does the encoding and never waits for a commit, so a source can fill one
// batch while another goroutine commits the one before. A batch is used by one
// goroutine at a time, and is committed once.
type Batch struct {
	engine  *Engine
	options BatchOptions
	encoder *line.Encoder // owns the drafts' bytes until Commit returns
	drafts  []line.Draft
	results []AppendResult
	err     error // the first failure of Add that was not the event's fault
}

// NewBatch returns an empty batch with room for n events.
func (e *Engine) NewBatch(n int, options BatchOptions) *Batch {
	return &Batch{engine: e, options: options, encoder: e.encoder(), drafts: make([]line.Draft, 0, n), results: make([]AppendResult, 0, n)}
}

// Add checks and encodes one event. It overwrites the entry's submitter and may fill in its tenant.
//
// raw is the event as its sender wrote it, for a rejection record, and is not kept.
// parseErr is the [*record.InvalidError] of an event that could not be parsed, or nil.
func (b *Batch) Add(entry *line.Entry, raw []byte, parseErr error) {
	var result AppendResult
	var err error
	switch tenant := b.options.Caller.Tenant; {
	case parseErr != nil:
		err = b.engine.refuse(parseErr, nil)
	case tenant != "" && entry.Tenant != "" && entry.Tenant != tenant:
		result.WrongTenant = true
		err = b.engine.refuse(&record.InvalidError{Problems: []record.Problem{{Path: "tenant", Message: "this credential can write for its own tenant alone"}}}, nil)
	default:
		if tenant != "" {
			entry.Tenant = tenant
		}
		entry.System = false // no source may pass for the log itself
		result.Receipt.EventID, err = b.addDraft(entry)
	}
	if invalid, ok := errors.AsType[*record.InvalidError](err); ok {
		invalid.Index = len(b.results)
		result.Status, result.Invalid, err = Refused, invalid, nil
		if b.options.Mode == RecordRefused {
			rejection := b.options.Caller.Entry(b.engine.rejection(raw, entry.Format, invalid))
			_, err = b.addDraft(&rejection)
		}
	}
	if b.err == nil {
		b.err = err
	}
	b.results = append(b.results, result)
}

// SetSubmitter replaces [BatchOptions.Submitter] for the events that are added from here on.
func (b *Batch) SetSubmitter(submitter record.Party) { b.options.Submitter = submitter }

// LastSubmitter returns the submitter of the last record as the gate left it, which may be encrypted.
func (b *Batch) LastSubmitter() record.Party {
	if len(b.drafts) == 0 {
		return record.Party{}
	}
	return b.drafts[len(b.drafts)-1].Submitter
}

func (b *Batch) addDraft(entry *line.Entry) (id string, err error) {
	entry.Submitter = b.options.Submitter
	draft, err := b.engine.admit(b.encoder, entry)
	if err == nil {
		b.drafts = append(b.drafts, draft)
	}
	return draft.ID, err
}

// Bodies yields the records added so far, as the gate left them. They are valid until [Batch.Commit].
func (b *Batch) Bodies() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i := range b.drafts {
			if !yield(b.drafts[i].Body) {
				return
			}
		}
	}
}

// Commit stores the batch, and waits until it is confirmed. The results are complete even with an error.
//
// An error wraps [store.ErrNotAvailable] if nothing was written, and [store.ErrFailed] if
// the outcome is unknown. If an [AllOrNothing] batch has refused events, nothing is written,
// and the error joins a [*record.InvalidError] for each.
func (b *Batch) Commit(ctx context.Context) ([]AppendResult, error) {
	e := b.engine
	defer e.release(b.encoder)
	if err := b.check(ctx); err != nil {
		return b.results, err
	}
	var log string
	var written []store.Result
	if e.store != nil && len(b.drafts) > 0 {
		submitted, err := e.submit(ctx, b.drafts, false)
		if err == nil {
			log, written, err = e.await(ctx, submitted, b.drafts)
		}
		if err != nil {
			return b.results, err
		}
	}
	next := 0 // the index in written of the current event's record
	for i := range b.results {
		result := &b.results[i]
		switch {
		case result.Status == Refused && b.options.Mode != RecordRefused:
			continue
		case result.Status == Refused: // the record is its rejection
		case e.store == nil:
			result.Status = Discarded
		case written[next].Duplicate:
			result.Status, result.Receipt = Duplicate, receipt(result.Receipt.EventID, log, written[next])
		default:
			result.Status, result.Receipt = Stored, receipt(result.Receipt.EventID, log, written[next])
		}
		next++
	}
	return b.results, nil
}

// check returns why nothing of the batch may be written, or nil.
func (b *Batch) check(ctx context.Context) error {
	var refusals []error
	for i := range b.results {
		if invalid := b.results[i].Invalid; invalid != nil && b.options.Mode == AllOrNothing {
			refusals = append(refusals, fmt.Errorf("event %d: %w", i, invalid))
		}
	}
	if err := errors.Join(append(refusals, b.err)...); err != nil || b.options.WriteIfNotReady || !b.critical() {
		return err
	}
	return b.engine.Ready(ctx)
}

// critical reports whether the batch holds a record that no catalog marks as best-effort.
func (b *Batch) critical() bool {
	return slices.ContainsFunc(b.drafts, func(d line.Draft) bool { return !d.BestEffort })
}

// Waive takes Commit's error, and returns nil instead if the write failed and every event is
// best-effort. The results stay [NotConfirmed]. It is for callers that are waiting to go on
// with an operation; a source whose acknowledgement promises durability must not use it.
func (b *Batch) Waive(err error) error {
	return b.engine.failOpen(err, b.err == nil && !b.critical(), len(b.drafts))
}

// AppendEvents stores all the events or, if any is invalid, none. Like [Engine.Append], it
// writes whether or not the log is ready, and after a failed write its receipts hold only ids.
func (e *Engine) AppendEvents(ctx context.Context, events []record.Event) ([]record.Receipt, error) {
	batch := e.NewBatch(len(events), BatchOptions{WriteIfNotReady: true})
	for i := range events {
		batch.Add(&line.Entry{Event: events[i]}, nil, nil)
	}
	results, err := batch.Commit(ctx)
	receipts := make([]record.Receipt, len(results))
	for i := range results {
		if results[i].Status == Refused {
			return nil, err
		}
		receipts[i] = results[i].Receipt
	}
	return receipts, batch.Waive(err)
}
