package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// [folder.Reserve] has reserveSize bytes, and as many again for each reserveErasures
// erased people. A pruning may have to restate them, in a segment and in a journal.
const (
	reserveSize     = 256 << 10
	reserveErasures = 1000
)

// A pruner applies the retention rules by itself while the log is open.
type pruner struct {
	planner retention.Planner
	stop    context.CancelFunc
	running sync.WaitGroup

	lastWarning string    // so that it is not repeated
	reserved    int       // bytes
	uploading   bool      // more can go as soon as the archive has it
	restsUntil  time.Time // under Log.mu
}

// rest puts off the next attempt after one that damage or doubt has stopped. That may
// have read the whole log, and only an operator can change its result.
func (p *pruner) rest(started time.Time) {
	if took := time.Since(started); took > time.Second/10 {
		p.restsUntil = time.Now().Add(min(100*took, time.Hour))
	}
}

func (l *Log) startPruning(rules retention.Rules) {
	ctx, stop := context.WithCancel(context.Background())
	l.pruner.planner.Rules, l.pruner.stop = rules, stop
	l.pruner.running.Go(func() {
		// Rules on size are due when a segment is added, and keep as time passes.
		interval := time.Minute
		if rules.Keep > 0 {
			interval = min(interval, rules.Keep/2)
		}
		ticker := time.NewTicker(250 * time.Millisecond)
		defer ticker.Stop()
		for last, seen := time.Now(), int64(0); ; {
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
			if extent, _ := l.store.Extent(); extent.Segment != seen || time.Since(last) >= interval ||
				l.pruner.uploading && time.Since(last) >= time.Second {
				l.applyRules(ctx)
				extent, _ = l.store.Extent()
				last, seen = time.Now(), extent.Segment
			}
		}
	})
}

// stopPruning waits for a running pruning, and starts no more.
func (l *Log) stopPruning() {
	l.pruner.stop()
	l.pruner.running.Wait()
}

func (l *Log) applyRules(ctx context.Context) {
	p := &l.pruner
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.keepReserve()
	started := time.Now()
	if !p.planner.Rules.Any() || started.Before(p.restsUntil) {
		return
	}
	plan, err := l.prune(ctx, engine.Actor{}, &p.planner)
	if plan.Incomplete && len(plan.Segments) == 0 || l.store.CachedPolicy().Doubt != nil && err == nil {
		p.rest(started)
	}
	warning := plan.Obstacle
	if p.uploading = plan.Uploading; p.uploading {
		warning = ""
	}
	if err != nil && ctx.Err() == nil {
		warning = err.Error()
	}
	if warning != "" && warning != p.lastWarning {
		l.Logger().Warn("auditseal: retention cannot prune all that its rules ask for", "reason", warning)
	}
	p.lastWarning = warning
}

// keepReserve needs no rule, since one is often written only when the disk is full.
func (l *Log) keepReserve() {
	size := reserveSize * (1 + len(l.store.CachedPolicy().Erased)/reserveErasures)
	if extent, _ := l.store.Extent(); extent.Segment == 0 && extent.Bytes < 4*reserveSize || l.pruner.reserved >= size {
		return
	}
	info, err := fs.Stat(l.dir, folder.Reserve)
	if err != nil || info.Size() < int64(size) {
		ballast := make([]byte, size)
		rand.Read(ballast) // which a file system cannot compress
		err = disk.WriteFile(l.dir, folder.Reserve, ballast)
	}
	if err == nil {
		l.pruner.reserved = size
	}
}

// releaseReserve reports whether it freed any space.
func (l *Log) releaseReserve() bool {
	l.pruner.reserved = 0
	return l.dir.Remove(folder.Reserve) == nil
}

// Prune applies rules now, and returns what it removed.
func (l *Log) Prune(ctx context.Context, by engine.Actor, planner *retention.Planner) (retention.Plan, error) {
	if l.store == nil {
		return retention.Plan{}, engine.ErrDisabled
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.prune(ctx, by, planner)
}

// Rules returns the retention rules that the log applies by itself.
func (l *Log) Rules() retention.Rules { return l.pruner.planner.Rules }

func (l *Log) prune(ctx context.Context, by engine.Actor, planner *retention.Planner) (retention.Plan, error) {
	if planner.Archive == "" && l.pruner.planner.Archive != "" {
		planner.Archive = l.pruner.planner.Archive
	}
	if err := planner.Check(); err != nil {
		return retention.Plan{}, err
	}
	// A commit in doubt may hold a hold's record. On a full disk, settling it takes the reserve.
	if l.store.Settle(ctx) != nil {
		l.releaseReserve()
	}
	state, err := l.policy(ctx)
	if errors.Is(err, syscall.ENOSPC) && l.releaseReserve() {
		state, err = l.policy(ctx)
	}
	if err != nil {
		return retention.Plan{}, err
	}
	_, _ = l.store.Checkpoint(ctx) // without a new one, less is pruned
	sinks := slices.Clone(planner.Sinks)
	for _, s := range l.Sinks() {
		sinks = append(sinks, s.Name)
	}
	planner.Interrupted = retention.Interrupted(l.dir, state)
	plans, err := planner.PlanHistory(ctx, l.History(), state, sinks, l.Now())
	for i := 0; i < len(plans) && err == nil; i++ {
		if plan := &plans[i]; len(plan.Segments) > 0 && plan.Predecessor != "" {
			err = l.removeFromPredecessor(ctx, by, plan)
		} else if len(plan.Segments) > 0 {
			err = l.removeSegments(ctx, by, plan)
		}
	}
	if err != nil {
		return retention.Plan{}, fmt.Errorf("prune %s: %w", segment.Dir, err)
	}
	retention.ClearMarks(l.dir, l.store.CachedPolicy())
	joined := retention.Join(plans)
	joined.Record = plans[len(plans)-1].Record
	return joined, nil
}

// removeFromPredecessor is [Log.removeSegments] for a closed log, whose pruning this one records.
func (l *Log) removeFromPredecessor(ctx context.Context, by engine.Actor, plan *retention.Plan) error {
	dir := disk.Sub(l.dir, folder.PredecessorDir(plan.Predecessor))
	if plan.Record != nil {
		pruned := system.PredecessorPruned{Log: plan.Predecessor, Pruned: *plan.Record}
		_, err := l.RecordLocal(ctx, by, pruned)
		if errors.Is(err, syscall.ENOSPC) && l.releaseReserve() {
			_, err = l.RecordLocal(ctx, by, pruned)
		}
		if err == nil {
			err = l.store.Settle(ctx)
		}
		if err == nil {
			_, err = l.store.Checkpoint(ctx) // so that no recovery can take the record back
		}
		if err == nil {
			err = folder.SaveLaterPruning(dir, *plan.Record)
		}
		if err != nil {
			return err
		}
	}
	defer l.PruneIndex()
	return segment.Remove(dir, permitted(plan))
}

// permitted returns the segments that have passed the gate. An older one may have been copied in since.
func permitted(plan *retention.Plan) (segments []segment.Info) {
	for _, s := range plan.Segments {
		segments = append(segments, segment.Info{First: s.First})
	}
	return segments
}

// removeSegments carries out a plan that the gate has permitted.
func (l *Log) removeSegments(ctx context.Context, by engine.Actor, plan *retention.Plan) error {
	firstKept := plan.Segments[len(plan.Segments)-1].End
	if plan.Record != nil {
		_ = retention.MarkPruning(l.dir, firstKept) // without it, only the rules finish this pruning
		draft, err := l.SystemDraft(by, *plan.Record)
		if err == nil {
			err = l.store.RecordPruning(ctx, draft, firstKept, func() { l.releaseReserve() })
		}
		if err != nil {
			return err
		}
	}
	defer l.PruneIndex()
	return l.store.Remove(permitted(plan))
}
