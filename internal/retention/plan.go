package retention

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/sink"
)

// A Planner applies rules to one log. It remembers what it has read, and serves
// one goroutine at a time.
type Planner struct {
	Rules Rules
	// TrustClock believes any step of the clock.
	TrustClock bool
	// Sinks are configured, and so count even if they have never run.
	Sinks []string
	// Witnesses are the keys of those that are configured, which count likewise.
	Witnesses []string
	// Archive is the URL of the one that is configured, which counts likewise.
	Archive string
	// Interrupted is the first_seq of a pruning that is known not to have finished,
	// or 0. What it left is due whatever the rules say.
	Interrupted int64

	predecessors map[string]*Planner // which remember what they have read of those
	listed       map[int64]Segment
	held         *KeepError // the last hold that stopped a pruning, so that it is not searched for again
}

// Check is [Rules.Check]. With an archive no rule is too short, since only what that holds can go.
func (p *Planner) Check() error {
	rules := p.Rules
	rules.AllowShort = rules.AllowShort || p.Archive != ""
	return rules.Check()
}

// A Need is a follower that has not yet taken the records from Seq on.
type Need struct {
	Who string
	Seq int64
}

// SinkNeeds returns what pruning must keep for sinks.
func SinkNeeds(sinks []sink.Status) (needs []Need) {
	for _, s := range sinks {
		needs = append(needs, Need{Who: "the sink " + s.Name, Seq: s.NextSeq})
	}
	return needs
}

// A Plan is what pruning would do now.
type Plan struct {
	// Predecessor is the log that it is for, or "" for the folder's own.
	Predecessor string    `json:"-"`
	Segments    []Segment `json:"segments"`
	// Obstacle says why more does not go, although a rule is past.
	Obstacle string `json:"obstacle,omitempty"`
	// Incomplete says that the obstacle is damage or doubt, which an operator must fix.
	Incomplete bool `json:"incomplete,omitzero"`
	// Uploading says that the obstacle is an archive at work, and so will pass.
	Uploading bool `json:"-"`
	// Record is to be appended before the segments are removed. It is nil if an
	// earlier one accounts for all of them.
	Record *system.Pruned `json:"-"`
}

// Plan reads the log, and changes nothing.
func (p *Planner) Plan(ctx context.Context, source search.Source, state *policy.State, needs []Need, now time.Time) (plan Plan, err error) {
	log, err := folder.ReadSnapshot(source.FS, source.Extent)
	if err != nil {
		return plan, err
	}
	segments, err := p.listSegments(source.FS, log.Extent, state.Pruned.FirstSeq, now)
	if err != nil {
		return plan, err
	}
	var doubted bool
	if plan.Segments, doubted = p.expired(segments, now); doubted {
		plan.Obstacle = clockDoubt()
	}
	plan.stopAt(log.Checkpoint.Size-1, "no checkpoint covers what follows yet")
	p.stopAtFollowers(source, needs, &plan)
	if err := p.stopAtWitnesses(source.FS, log.History.Log, &plan); err != nil {
		return Plan{}, err
	}
	if err := p.stopAtGate(ctx, &Gate{Log: &log, Source: source, Policy: state, Own: source.FS}, &plan); err != nil {
		return Plan{}, err
	}
	return plan, nil
}

func clockDoubt() string {
	return fmt.Sprintf("the clock has moved by more than %s between two records, which does not count as age; "+
		"if the clock is right, run `auditseal prune --trust-clock`", units.FormatDuration(maxClockStep))
}

func (p *Planner) stopAtFollowers(source search.Source, needs []Need, plan *Plan) {
	if archive := archivepos.Read(source.FS, source.Log, p.Archive); archive != nil {
		p.stopAtArchive(archive, plan)
	}
	for _, need := range needs {
		plan.stopAt(need.Seq, fmt.Sprintf("%s still lacks the records from seq %d on", need.Who, need.Seq))
	}
}

func (p *Planner) stopAtGate(ctx context.Context, gate *Gate, plan *Plan) error {
	// That record may have been in a segment that was copied back in, and is gone again.
	if held := p.held; held != nil && slices.ContainsFunc(gate.Policy.Holds, func(h system.Hold) bool { return h.Is(held.Hold) }) &&
		slices.ContainsFunc(plan.Segments, func(s Segment) bool { return s.First <= held.Seq && held.Seq < s.End }) {
		plan.stopAt(held.Seq, held.Reason)
	}
	if len(plan.Segments) == 0 {
		return nil
	}
	return p.askGate(ctx, gate, plan)
}

// stopAt keeps the record at seq, and all after it.
func (plan *Plan) stopAt(seq int64, why string) {
	if at := slices.IndexFunc(plan.Segments, func(s Segment) bool { return s.End > seq }); at >= 0 {
		plan.Segments, plan.Obstacle, plan.Uploading, plan.Incomplete = plan.Segments[:at], why, false, false
	}
}

// keep is stopAt for a refusal of the gate.
func (plan *Plan) keep(refusal *KeepError) {
	plan.stopAt(refusal.Seq, refusal.Reason)
	plan.Incomplete = refusal.Hold == nil
}

func (p *Planner) stopAtArchive(archive *archivepos.Position, plan *Plan) {
	if archive.Conflict != "" {
		plan.stopAt(0, "the archive contradicts the log")
		return
	}
	due, next := len(plan.Segments), archive.Through+1
	plan.stopAt(next, fmt.Sprintf("%s still lacks the records from seq %d on", strings.TrimSpace("the archive "+archive.URL), next))
	plan.Uploading = len(plan.Segments) < due && p.Archive != "" && archive.Error == ""
}

// stopAtWitnesses keeps the records that link each witness's tree to the next checkpoint.
func (p *Planner) stopAtWitnesses(fsys fs.FS, log string, plan *Plan) error {
	witnesses, err := witnesspos.ReadAll(fsys, log, p.Witnesses)
	for _, w := range witnesses {
		switch {
		case w.Conflict != "":
			plan.stopAt(0, fmt.Sprintf("the witness %s disputes the log's history", w.Name))
		case w.Size == 0:
			plan.stopAt(0, fmt.Sprintf("the witness %s has cosigned nothing yet", w.Name))
		default:
			plan.stopAt(w.Size, fmt.Sprintf("the witness %s has not cosigned the records from seq %d on", w.Name, w.Size))
		}
	}
	return err
}
