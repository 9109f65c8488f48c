package control

import (
	"context"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

func (l *Log) holds(ctx context.Context) ([]folder.Hold, error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	if err := l.store.Settle(ctx); err != nil {
		return nil, err
	}
	standing, err := folder.VerifyPolicy(l.dir)
	return standing.Holds, err
}

// PlaceHold stops pruning and erasure for the records that r selects, now or later.
func (l *Log) PlaceHold(ctx context.Context, by engine.Actor, name, reason string, r search.Request) (record.Receipt, error) {
	if err := retention.CheckHoldName(name); err != nil {
		return record.Receipt{}, &RefusedError{err.Error()}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	holds, err := l.holds(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	if slices.ContainsFunc(holds, func(h folder.Hold) bool { return h.Name == name }) {
		return record.Receipt{}, refusedf("there is a hold called %s already; choose another name", name)
	}
	placed := system.HoldPlaced{Name: name, Reason: reason}
	if placed.Selection, err = l.DescribeSearch(l.Source(), r); err != nil {
		return record.Receipt{}, err
	}
	if exact := r.Filter.String(); exact != placed.Terms {
		placed.Masked = true
		if err := disk.WriteFile(l.dir, retention.TermsFile(name), []byte(exact)); err != nil {
			return record.Receipt{}, err
		}
	}
	return l.RecordLocal(ctx, by, placed)
}

// LiftHold ends a hold.
func (l *Log) LiftHold(ctx context.Context, by engine.Actor, name, reason string) (record.Receipt, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	holds, err := l.holds(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	if !slices.ContainsFunc(holds, func(h folder.Hold) bool { return h.Name == name }) {
		return record.Receipt{}, refusedf("there is no hold called %q; `auditseal hold list` shows those in force", name)
	}
	receipt, err := l.RecordLocal(ctx, by, system.HoldLifted{Name: name, Reason: reason})
	if err != nil {
		return receipt, err
	}
	return receipt, disk.RemoveDurably(l.dir, retention.TermsFile(name))
}
