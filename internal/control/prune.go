package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// reserveSize is the size of [folder.Reserve].
const reserveSize = 256 << 10

// A pruner applies the retention rules by itself while the log is open.
type pruner struct {
	planner retention.Planner
	stop    context.CancelFunc
	running sync.WaitGroup

	lastWarning string // the last one made, so that it is not repeated
	reserved    bool
	uploading   bool // more can go as soon as the archive has it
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
	if !p.planner.Rules.Any() {
		return
	}
	plan, err := l.prune(ctx, engine.Actor{}, &p.planner)
	complaint := plan.Obstacle
	if p.uploading = plan.Uploading; p.uploading {
		complaint = ""
	}
	if err != nil && ctx.Err() == nil {
		complaint = err.Error()
	}
	if complaint != "" && complaint != p.lastWarning {
		l.Logger().Warn("auditseal: retention cannot prune all that its rules ask for", "reason", complaint)
	}
	p.lastWarning = complaint
}

// keepReserve needs no rule, since one is often written only when the disk is full.
func (l *Log) keepReserve() {
	if extent, _ := l.store.Extent(); extent.Segment == 0 && extent.Bytes < 4*reserveSize || l.pruner.reserved {
		return
	}
	exists, err := disk.Exists(l.dir, folder.Reserve)
	if !exists {
		ballast := make([]byte, reserveSize)
		rand.Read(ballast) // which a file system cannot compress
		err = disk.WriteFile(l.dir, folder.Reserve, ballast)
	}
	l.pruner.reserved = err == nil
}

// releaseReserve reports whether it freed any space.
func (l *Log) releaseReserve() bool {
	l.pruner.reserved = false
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
	if err := errors.Join(planner.Check(), l.store.FinishPruning()); err != nil {
		return retention.Plan{}, err
	}
	// A hold that is in doubt must count. On a full disk that takes the reserve.
	if l.store.Settle(ctx) != nil {
		l.releaseReserve()
	}
	_, _ = l.store.Checkpoint(ctx) // without a new one, less is pruned
	sinks, err := l.knownSinks(planner.Sinks)
	if err != nil {
		return retention.Plan{}, err
	}
	plan, err := planner.Plan(ctx, l.Source(), retention.SinkNeeds(sinks), l.Now())
	if err != nil || len(plan.Segments) == 0 {
		return plan, err
	}
	draft, err := l.SystemDraft(by, plan.Record)
	if err == nil {
		err = l.store.Prune(ctx, draft, plan.Record.FirstSeq, func() { l.releaseReserve() })
	}
	if err != nil {
		return retention.Plan{}, fmt.Errorf("prune %s: %w", segment.Dir, err)
	}
	l.PruneIndex()
	return plan, nil
}
