package retention

import (
	"context"
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// PlanHistory returns a plan for each predecessor in logs, and last one for the folder's own
// log. The rules count the segments of all of them as one sequence. sinks are those that
// pruning must wait for, beside any that have left a position.
func (p *Planner) PlanHistory(ctx context.Context, logs search.Logs, state *policy.State, sinks []string, now time.Time) ([]Plan, error) {
	plans, err := p.planPredecessors(ctx, logs, state, sinks, now)
	if err != nil {
		return nil, err
	}
	statuses, err := delivery.ReadStatus(logs[0].FS, logs[0].Log, sinks) // a crash would go back to what is saved
	if err != nil {
		return nil, err
	}
	own, err := p.Plan(ctx, logs[0], state, SinkNeeds(statuses), now)
	return append(plans, own), err
}

func (p *Planner) planPredecessors(ctx context.Context, logs search.Logs, state *policy.State, sinks []string, now time.Time) ([]Plan, error) {
	closed := slices.DeleteFunc(logs.Predecessors(), search.Source.IsAllPruned)
	if len(closed) == 0 {
		return nil, nil
	}
	var all []Segment
	var counts []int
	for _, source := range append(slices.Clip(closed), logs[0]) {
		planner, firstKept := p, state.Pruned.FirstSeq
		if source.Predecessor != nil {
			planner, firstKept = p.forPredecessor(source.Log), source.Predecessor.Pruned.FirstSeq
		}
		extent, _, err := source.Extent()
		if err != nil {
			return nil, err
		}
		segments, err := planner.listSegments(source.FS, extent, firstKept, now)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source.Log, err)
		}
		all, counts = append(all, segments...), append(counts, len(segments))
	}
	byRules := Planner{Rules: p.Rules, TrustClock: p.TrustClock} // an interrupted pruning is of the own log
	due, doubted := byRules.expired(all, now)
	var plans []Plan
	for i, source := range closed {
		n := min(counts[i], len(due))
		plan := Plan{Predecessor: source.Log, Segments: due[:n:n]}
		if due = due[n:]; doubted && n < counts[i] {
			plan.Obstacle = clockDoubt()
		}
		if err := p.forPredecessor(source.Log).cutClosed(ctx, source, logs[0], state, sinks, &plan); err != nil {
			return nil, fmt.Errorf("%s: %w", source.Log, err)
		}
		plans = append(plans, plan)
	}
	return plans, nil
}

func (p *Planner) forPredecessor(log string) *Planner {
	if p.predecessors == nil {
		p.predecessors = map[string]*Planner{}
	}
	if p.predecessors[log] == nil {
		p.predecessors[log] = new(Planner)
	}
	p.predecessors[log].Archive = p.Archive
	return p.predecessors[log]
}

// cutClosed cuts a predecessor's plan down to what may go. No witness counts, since none will
// be asked to follow that log any further.
func (p *Planner) cutClosed(ctx context.Context, source, own search.Source, state *policy.State, sinks []string, plan *Plan) error {
	if len(plan.Segments) == 0 {
		return nil
	}
	log, err := folder.ReadSnapshot(source.FS, source.Extent)
	if err == nil && !slices.Equal(log.History.Lines[:], source.Predecessor.Keys) {
		err = fmt.Errorf("its %s is not the one that its successor names", folder.PublicKeys)
	}
	if err != nil { // which must not keep the later logs from being pruned
		plan.keep(&KeepError{Reason: err.Error() + "; copy that file back from a backup"})
		return nil //nolint:nilerr // the plan says it
	}
	backlog, err := delivery.ReadBacklog(source.FS, source.Predecessor, sinks)
	if err != nil {
		return err
	}
	plan.stopAt(log.Checkpoint.Size, "no checkpoint covers its last records")
	p.stopAtFollowers(source, SinkNeeds(backlog), plan)
	return p.stopAtGate(ctx, &Gate{Log: &log, Source: source, Policy: state.For(source.Predecessor), Own: own.FS}, plan)
}

// Join returns what several plans come to, for telling an operator. It has no Record.
func Join(plans []Plan) (joined Plan) {
	for _, plan := range plans {
		for _, s := range plan.Segments {
			if plan.Predecessor != "" {
				s.File = path.Join(folder.PredecessorDir(plan.Predecessor), s.File)
			}
			joined.Segments = append(joined.Segments, s)
		}
		if plan.Predecessor != "" && plan.Obstacle != "" {
			plan.Obstacle = "in " + plan.Predecessor + ", " + plan.Obstacle
		}
		if joined.Obstacle == "" || plan.Incomplete && !joined.Incomplete {
			joined.Obstacle, joined.Incomplete, joined.Uploading = plan.Obstacle, plan.Incomplete, plan.Uploading
		}
	}
	return joined
}
