package control

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/record"
)

// PlaceHold stops pruning and erasure for the records that r selects, now or later.
// It works even while the policy state is in doubt.
func (l *Log) PlaceHold(ctx context.Context, by engine.Actor, name, reason string, r search.Request) (record.Receipt, error) {
	if err := retention.CheckHoldName(name); err != nil {
		return record.Receipt{}, &RefusedError{err.Error()}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	state, err := l.policy(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	if state.Hold(name) != nil {
		return record.Receipt{}, refusedf("there is a hold called %s already; choose another name", name)
	}
	placed := system.HoldPlaced{Name: name, Reason: reason, Language: filter.Language}
	if placed.Selection, err = l.DescribeSearch(l.Source(), r); err != nil {
		return record.Receipt{}, err
	}
	placed.Reason = l.MaskTerms(reason, r.Filter, placed.Terms)
	// The gate may hide more of the terms, so it is the stored form that is compared.
	draft, err := l.SystemDraft(by, placed)
	if err == nil && draft.Body.Get("detail").Get("terms").Text() != r.Filter.String() {
		err = retention.SaveTerms(l.dir, &placed, r.Filter)
	}
	if err != nil {
		return record.Receipt{}, err
	}
	return l.RecordLocal(ctx, by, placed)
}

// CountHeld says what the hold with a name covers now.
func (l *Log) CountHeld(ctx context.Context, name string) (retention.Coverage, error) {
	l.mu.Lock()
	gate, err := l.gate(ctx)
	l.mu.Unlock() // counting destroys nothing, and may take long
	if err != nil {
		return retention.Coverage{}, err
	}
	hold := gate.Policy.Hold(name)
	if hold == nil {
		return retention.Coverage{}, noSuchHold(name)
	}
	covered, err := gate.Count(ctx, *hold)
	for _, source := range l.History().Predecessors() {
		more, failure := predecessorGate(gate, source).Count(ctx, *hold)
		covered.Records, covered.Unsure, covered.Unverified = covered.Records+more.Records, covered.Unsure+more.Unsure, covered.Unverified+more.Unverified
		err = errors.Join(err, failure)
	}
	return covered, err
}

// LiftHold ends a hold.
func (l *Log) LiftHold(ctx context.Context, by engine.Actor, name, reason string) (record.Receipt, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	state, err := l.policy(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	hold := state.Hold(name)
	if hold == nil {
		return record.Receipt{}, noSuchHold(name)
	}
	exact, _ := retention.ReadTerms(l.dir, *hold) // a hold whose terms are lost must still be lifted
	reason = l.MaskTerms(reason, exact, hold.Terms)
	receipt, err := l.RecordLocal(ctx, by, system.HoldLifted{Name: name, Reason: reason})
	if err != nil {
		return receipt, err
	}
	return receipt, retention.RemoveTerms(l.dir, name)
}

func noSuchHold(name string) error {
	return refusedf("there is no hold called %q; `auditseal hold list` shows those in force", name)
}
