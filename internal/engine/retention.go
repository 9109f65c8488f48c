package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// reserveFile is given up so that a full disk can take a pruning record.
const (
	reserveFile = folder.Private + "/reserve"
	reserveSize = 256 << 10
)

// A pruner applies the retention rules by itself while the log is open.
type pruner struct {
	planner retention.Planner
	stop    context.CancelFunc
	running sync.WaitGroup

	complaint string // the last one made, so that it is not repeated
	reserved  bool
	uploading bool // more can go as soon as the archive has it
}

func (e *Engine) startPruning(rules retention.Rules) {
	ctx, stop := context.WithCancel(context.Background())
	e.pruner.planner.Rules, e.pruner.stop = rules, stop
	e.pruner.running.Go(func() {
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
			if extent, _ := e.store.Extent(); extent.Segment != seen || time.Since(last) >= interval ||
				e.pruner.uploading && time.Since(last) >= time.Second {
				e.applyRules(ctx)
				extent, _ = e.store.Extent()
				last, seen = time.Now(), extent.Segment
			}
		}
	})
}

func (e *Engine) stopPruning() {
	if e.pruner.stop != nil {
		e.pruner.stop()
		e.pruner.running.Wait()
		if e.store.Settle(context.Background()) == nil {
			e.drain()
			e.stream.Save()
			e.applyRules(context.Background())
		}
	}
}

func (e *Engine) applyRules(ctx context.Context) {
	p := &e.pruner
	e.administering.Lock()
	defer e.administering.Unlock()
	defer e.keepReserve()
	if !p.planner.Rules.Any() {
		return
	}
	plan, err := e.prune(ctx, Actor{}, &p.planner)
	complaint := plan.Obstacle
	if p.uploading = plan.Uploading; p.uploading {
		complaint = ""
	}
	if err != nil && ctx.Err() == nil {
		complaint = err.Error()
	}
	if complaint != "" && complaint != p.complaint {
		e.logger.Warn("auditseal: retention cannot prune all that its rules ask for", "reason", complaint)
	}
	p.complaint = complaint
}

// keepReserve needs no rule, since one is often written only when the disk is full.
func (e *Engine) keepReserve() {
	if extent, _ := e.store.Extent(); extent.Segment == 0 && extent.Bytes < 4*reserveSize || e.pruner.reserved {
		return
	}
	exists, err := disk.Exists(e.dir, reserveFile)
	if !exists {
		ballast := make([]byte, reserveSize)
		rand.Read(ballast) // which a file system cannot compress
		err = disk.WriteFile(e.dir, reserveFile, ballast)
	}
	e.pruner.reserved = err == nil
}

// releaseReserve reports whether it freed any space.
func (e *Engine) releaseReserve() bool {
	e.pruner.reserved = false
	return e.dir.Remove(reserveFile) == nil
}

// Prune applies rules now, and returns what it removed.
func (e *Engine) Prune(ctx context.Context, by Actor, planner *retention.Planner) (retention.Plan, error) {
	if e.store == nil {
		return retention.Plan{}, ErrDisabled
	}
	e.administering.Lock()
	defer e.administering.Unlock()
	return e.prune(ctx, by, planner)
}

// Rules returns the retention rules that the log applies by itself.
func (e *Engine) Rules() retention.Rules { return e.pruner.planner.Rules }

func (e *Engine) prune(ctx context.Context, by Actor, planner *retention.Planner) (retention.Plan, error) {
	if planner.Archive == "" && e.pruner.planner.Archive != "" {
		planner.Archive = e.pruner.planner.Archive
	}
	if err := errors.Join(planner.Check(), e.store.FinishPruning()); err != nil {
		return retention.Plan{}, err
	}
	// A hold that is in doubt must count. On a full disk that takes the reserve.
	if e.store.Settle(ctx) != nil {
		e.releaseReserve()
	}
	_, _ = e.store.Checkpoint(ctx) // without a new one, less is pruned
	sinks, err := e.knownSinks(planner.Sinks)
	if err != nil {
		return retention.Plan{}, err
	}
	plan, err := planner.Plan(ctx, e.Source(), retention.SinkNeeds(sinks), e.now())
	if err != nil || len(plan.Segments) == 0 {
		return plan, err
	}
	enc, entry := e.encoder(), by.Entry(plan.Record)
	defer e.release(enc)
	draft, err := e.admit(enc, &entry)
	if err == nil {
		err = e.store.Prune(ctx, draft, plan.Record.FirstSeq, func() { e.releaseReserve() })
	}
	if err != nil {
		return retention.Plan{}, fmt.Errorf("prune %s: %w", segment.Dir, err)
	}
	e.TidyIndex()
	return plan, nil
}
