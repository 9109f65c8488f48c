package control

import (
	"context"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/repair"
)

// Repair puts back the damaged and missing records that the sources have and the tree
// proves, and records that. With acceptLoss it then records the rest as lost, and settles
// a policy state that is in doubt.
func (l *Log) Repair(ctx context.Context, by engine.Actor, acceptLoss bool, sources ...repair.Source) (*repair.Report, error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	report, err := l.replaceDamaged(ctx, by, sources)
	if err != nil {
		return nil, err
	}
	if len(report.Repaired) > 0 {
		if err := l.reexamine(ctx, report); err != nil {
			return nil, err
		}
	}
	if acceptLoss {
		if err := l.AcceptLoss(ctx, by, report.Losses()); err != nil {
			return nil, err
		}
		return report, l.reexamine(ctx, report)
	}
	return report, nil
}

func (l *Log) replaceDamaged(ctx context.Context, by engine.Actor, sources []repair.Source) (*repair.Report, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	plan, closed, err := l.examine(ctx, sources)
	if err == nil && (plan.Reaches(closed) || l.store.SegmentReplaced(ctx)) {
		if err = l.store.CloseSegment(ctx); err == nil {
			plan, closed, err = l.examine(ctx, sources)
		}
	}
	if err != nil {
		return nil, err
	}
	failure := l.store.ChangeClosed(func() error { return plan.Apply(ctx, l.dir, closed) })
	plan.Repaired, err = repair.RecordPending(l.dir, func(done system.Replaced) error {
		_, err := l.RecordLocal(ctx, by, done)
		return err
	})
	if failure != nil {
		return nil, failure
	}
	return &plan.Report, err
}

// examine also returns the seq before which segments are closed, and covered by the plan.
func (l *Log) examine(ctx context.Context, sources []repair.Source) (_ *repair.Plan, closed int64, err error) {
	closed = l.store.ClosedBefore()
	if _, err := l.store.Checkpoint(ctx); err != nil {
		return nil, 0, err
	}
	plan, err := repair.Examine(ctx, l.dir, sources...)
	return plan, closed, err
}

// reexamine makes a report say what the folder holds, and not what was planned.
func (l *Log) reexamine(ctx context.Context, report *repair.Report) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	// The repair may have ended a doubt, or whatever else had stopped pruning.
	l.pruner.restsUntil = time.Time{}
	if _, err := l.policy(ctx); err != nil {
		return err
	}
	after, _, err := l.examine(ctx, nil)
	if err == nil {
		report.Remaining, report.Lost, report.PolicyDoubt = after.Found, after.Lost, after.PolicyDoubt
	}
	return err
}
