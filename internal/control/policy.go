package control

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/record"
)

// confirmTimeout is how long Open waits for the policy state. That is at once
// unless the whole log must be read, which then goes on in the background.
const confirmTimeout = 5 * time.Second

// startConfirming checks the policy state, and puts it into effect.
func (l *Log) startConfirming() {
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan struct{})
	l.confirmed, l.stopConfirming = done, func() { stop(); <-done }
	go func() {
		defer close(done)
		l.mu.Lock()
		defer l.mu.Unlock()
		started := time.Now()
		state, err := l.policy(ctx)
		if err == nil && state.Doubt != nil {
			err = state.Doubt
			l.pruner.rest(started)
		}
		if err != nil && ctx.Err() == nil {
			l.Logger().Error("auditseal: the policy state is not confirmed", "error", err)
		}
	}()
	select {
	case <-done:
	case <-time.After(confirmTimeout):
		l.Logger().Info("auditseal: reading the whole log once, to confirm its holds and erasures; writing goes on")
	}
}

// AwaitPolicy waits for the check that Open started. Close would cancel it, so
// without this a long log that only short commands open is never confirmed.
func (l *Log) AwaitPolicy(ctx context.Context) {
	if l.confirmed == nil {
		return
	}
	select {
	case <-l.confirmed:
	case <-ctx.Done():
	}
}

// Policy returns the log's policy state, after checking its journals.
func (l *Log) Policy(ctx context.Context) (*policy.State, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.policy(ctx)
}

// policy also brings private/ in line with the state, since any file there may
// have come back from a backup. The caller holds mu.
func (l *Log) policy(ctx context.Context) (*policy.State, error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	state, err := l.store.Policy(ctx)
	if err != nil {
		return nil, err
	}
	// Erasures and revocations hold even in a state that may lack others.
	if err := errors.Join(l.ApplyErasures(state.Erased), l.applyRevocations(state.Revoked)); err != nil {
		l.Logger().Error("auditseal: cannot apply the erasures and revocations to "+folder.Private+"/", "error", err)
	}
	for _, p := range l.Predecessors() {
		_ = folder.SaveLaterPruning(p.Dir, p.Pruned) // without it, only proofs and exports of that log fail
	}
	if state.Doubt == nil {
		if err := l.hashOldTerms(ctx, state); err != nil {
			return nil, err
		}
	}
	return l.store.CachedPolicy(), nil
}

// hashOldTerms ties each hold from before there were hashes to its terms as they are now.
func (l *Log) hashOldTerms(ctx context.Context, state *policy.State) error {
	hashed := map[string]system.HoldPlaced{}
	for _, hold := range state.Holds {
		if !hold.Masked || hold.TermsHash != (record.Hash{}) {
			continue
		}
		confirmed, err := retention.HashTerms(l.dir, &hold)
		if err != nil {
			return err
		}
		if confirmed {
			hashed[hold.Name] = hold.HoldPlaced
		}
	}
	if len(hashed) == 0 {
		return nil
	}
	return l.store.Restate(ctx, func(p *system.Policy) {
		for i := range p.Holds {
			p.Holds[i].HoldPlaced = cmp.Or(hashed[p.Holds[i].Name], p.Holds[i].HoldPlaced)
		}
	})
}

// gate returns the gate for the log as it is now. The caller holds mu.
func (l *Log) gate(ctx context.Context) (*retention.Gate, error) {
	state, err := l.policy(ctx)
	if err != nil {
		return nil, err
	}
	extent, _ := l.store.Tip()
	log := &folder.Snapshot{FS: l.dir, Extent: extent, History: l.store.Keys()}
	return &retention.Gate{Log: log, Source: l.Source(), Policy: state, Own: l.dir}, nil
}

// predecessorGate returns the gate for a predecessor, given that of the log itself.
func predecessorGate(own *retention.Gate, source search.Source) *retention.Gate {
	log := &folder.Snapshot{FS: source.FS, Extent: folder.ClosedExtent(source.Predecessor), History: source.Keys()}
	return &retention.Gate{Log: log, Source: source, Policy: own.Policy.For(source.Predecessor), Own: own.Own}
}

// AcceptLoss records that some records are gone for good, so that pruning and
// erasure can pass them. If the policy state is in doubt, what is known of it
// becomes the state.
func (l *Log) AcceptLoss(ctx context.Context, by engine.Actor, losses []system.Lost) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	state, err := l.policy(ctx)
	if err != nil {
		return err
	}
	for _, lost := range losses {
		if slices.ContainsFunc(state.Lost, func(l system.Lost) bool { return l.FirstSeq <= lost.FirstSeq && lost.LastSeq <= l.LastSeq }) {
			continue
		}
		if _, err := l.RecordLocal(ctx, by, lost); err != nil {
			return err
		}
	}
	if doubt, ok := errors.AsType[*policy.DoubtError](state.Doubt); ok {
		if _, err := l.RecordLocal(ctx, by, system.PolicyAccepted{Cause: doubt.Cause}); err != nil {
			return err
		}
		_, err = l.store.AcceptPolicy(ctx)
		return err
	}
	if len(losses) == 0 {
		return nil
	}
	// So that no later pass over the records needs the lost ones.
	return l.store.Restate(ctx, func(*system.Policy) {})
}

// PermitInMirror asks the gate whether segments of a mirror may go, by this node's holds.
func (l *Log) PermitInMirror(ctx context.Context, mirror *folder.Snapshot, segments []folder.Range) error {
	own := l.store.CachedPolicy()
	state := &policy.State{Policy: system.Policy{Holds: own.Holds}, Doubt: own.Doubt} // this log's losses are not the mirror's
	gate := retention.Gate{Log: mirror, Source: search.Source{FS: mirror.FS, Log: mirror.History.Log, Protected: search.KeylessReader()}, Policy: state, Own: l.dir}
	if err := gate.Permit(ctx, retention.Target{Segments: segments}); err != nil {
		return err
	}
	// The gate may have read for long, and a mirror does not make holds wait.
	for _, hold := range l.store.CachedPolicy().Holds {
		if !slices.ContainsFunc(own.Holds, func(h system.Hold) bool { return h.Is(&hold) }) {
			return &retention.KeepError{Reason: "the hold " + hold.Name + " has just been placed", Hold: &hold}
		}
	}
	return nil
}
