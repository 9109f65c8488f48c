package engine

import (
	"context"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// An Actor is who asked for something that the log records about itself.
// The zero Actor is the log.
type Actor struct {
	Principal, Kind, AuthSource, RemoteAddr, Tenant string
}

// Entry returns the system record of what the actor did.
func (a Actor) Entry(detail system.Detail) line.Entry {
	entry := system.Entry(detail)
	if a.Principal != "" {
		entry.Principal, entry.PrincipalKind, entry.AuthSource = a.Principal, a.Kind, a.AuthSource
	}
	entry.RemoteAddr, entry.Tenant = a.RemoteAddr, a.Tenant
	return entry
}

// Record appends a system record, and waits for all who must confirm it.
func (e *Engine) Record(ctx context.Context, by Actor, detail system.Detail) (record.Receipt, error) {
	entry := by.Entry(detail)
	return e.Append(ctx, &entry)
}

// RecordLocal is [Engine.Record], except that it waits only for the log's own
// folder. Administration uses it, since it must work while a sink is down.
func (e *Engine) RecordLocal(ctx context.Context, by Actor, detail system.Detail) (record.Receipt, error) {
	return e.recordIn(ctx, e.store, by, detail)
}

// SystemDraft passes a system record through the gate, and stores nothing.
func (e *Engine) SystemDraft(by Actor, detail system.Detail) (line.Draft, error) {
	entry := by.Entry(detail)
	return e.admit(&line.Encoder{Digest: e.Digest}, &entry)
}

// recordIn appends a system record to one log, and waits for no sink.
func (e *Engine) recordIn(ctx context.Context, log *store.Store, by Actor, detail system.Detail) (record.Receipt, error) {
	draft, err := e.SystemDraft(by, detail)
	if err != nil {
		return record.Receipt{}, err
	}
	ticket, err := log.Submit(ctx, draft)
	if err != nil {
		return record.Receipt{}, err
	}
	results, err := ticket.Wait(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	return receipt(draft.ID, log.Public().Log, results[0]), nil
}
