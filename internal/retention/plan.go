package retention

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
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

	listed map[int64]Segment
	held   map[int64]int64 // for a hold's seq, a record that it covers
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
	Segments []Segment `json:"segments"`
	// Obstacle says why more does not go, although a rule is past.
	Obstacle string `json:"obstacle,omitempty"`
	// Uploading says that the obstacle is an archive at work, and so will pass.
	Uploading bool `json:"-"`
	// Record is to be appended before the segments are removed.
	Record system.Pruned `json:"-"`
}

// Plan reads the log, and changes nothing.
func (p *Planner) Plan(ctx context.Context, source search.Source, needs []Need, now time.Time) (plan Plan, err error) {
	log, err := folder.ReadSnapshot(source.FS, source.Extent)
	if err != nil {
		return plan, err
	}
	segments, err := p.listSegments(source.FS, log.Extent)
	if err != nil {
		return plan, err
	}
	var doubted bool
	if plan.Segments, doubted = p.expired(segments, now); doubted {
		plan.Obstacle = fmt.Sprintf("the clock has moved by more than %s between two records, which does not count as age; "+
			"if the clock is right, run `auditseal prune --trust-clock`", units.FormatDuration(maxClockStep))
	}
	plan.stopAt(log.Checkpoint.Size-1, "no checkpoint covers what follows yet")
	if archive := archivepos.Read(source.FS, log.History.Log, p.Archive); archive != nil {
		p.stopAtArchive(archive, &plan)
	}
	for _, need := range needs {
		plan.stopAt(need.Seq, fmt.Sprintf("%s still lacks the records from seq %d on", need.Who, need.Seq))
	}
	if err := p.stopAtWitnesses(source.FS, log.History.Log, &plan); err != nil {
		return Plan{}, err
	}
	if len(plan.Segments) == 0 {
		return plan, nil
	}
	standing, err := folder.VerifyPolicy(source.FS)
	if err != nil {
		return Plan{}, err
	}
	for _, hold := range standing.Holds {
		if err := p.stopAtHold(ctx, source, hold, &plan); err != nil {
			return Plan{}, fmt.Errorf("hold %s: %w", hold.Name, err)
		}
	}
	if len(plan.Segments) == 0 {
		return plan, nil
	}
	err = p.prove(ctx, source, &log, standing, &plan)
	return plan, err
}

// stopAt keeps the record at seq, and all after it.
func (plan *Plan) stopAt(seq int64, why string) {
	if at := slices.IndexFunc(plan.Segments, func(s Segment) bool { return s.End > seq }); at >= 0 {
		plan.Segments, plan.Obstacle, plan.Uploading = plan.Segments[:at], why, false
	}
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

func (p *Planner) stopAtHold(ctx context.Context, source search.Source, hold folder.Hold, plan *Plan) error {
	if len(plan.Segments) == 0 {
		return nil
	}
	seq, known := p.held[hold.Seq]
	if !known {
		request, err := HoldRequest(source.FS, hold)
		if err != nil {
			return err
		}
		request.Before = plan.Segments[len(plan.Segments)-1].End
		for hit, err := range source.Find(ctx, request) {
			if err != nil {
				return err
			}
			seq, known = hit.Seq, true
			break
		}
	}
	if known {
		if p.held == nil {
			p.held = make(map[int64]int64)
		}
		p.held[hold.Seq] = seq
		plan.stopAt(seq, fmt.Sprintf("the hold %s covers seq %d", hold.Name, seq))
	}
	return nil
}

// prove hashes the records that are to go, and fills in the record only if the
// checkpoint covers exactly those. Pruning must not bury a change.
func (p *Planner) prove(ctx context.Context, source search.Source, log *folder.Snapshot, standing folder.PolicyState, plan *Plan) error {
	holds, err := OpenHolds(source, standing.Holds, log.Extent)
	if err != nil {
		return err
	}
	defer holds.Close()
	pruned := system.Pruned{FirstSeq: plan.Segments[len(plan.Segments)-1].End}
	frontier, err := log.WalkKept(ctx, pruned.FirstSeq, func(row *folder.Row) error {
		if row.System() && folder.JournalFor(row.Action()) == folder.State && !slices.Contains(standing.Seqs, row.Seq) {
			return fmt.Errorf("%s lacks its copy of seq %d; restore it", folder.State, row.Seq)
		}
		if row.Seq == pruned.FirstSeq-1 {
			pruned.PrevHash, pruned.Through = row.Hash, line.FormatTime(line.ParseTime(row.RecordedAt))
		}
		// The search for what is held read lines that nothing had verified.
		hold, err := holds.Covering(&row.Ends)
		if hold != nil {
			delete(p.held, hold.Seq)
			return fmt.Errorf("the hold %s covers seq %d, which read otherwise before; run auditseal verify", hold.Name, row.Seq)
		}
		return err
	})
	if err != nil {
		return err
	}
	var rules []string
	for _, s := range plan.Segments {
		if err := segment.CheckOrder(source.FS, s.First, s.End); segment.IsDamage(err) {
			return fmt.Errorf("%w: %w; run auditseal verify", folder.ErrMismatch, err)
		} else if err != nil {
			return err
		}
		rules = append(rules, s.Rule)
	}
	pruned.Subtrees, pruned.Rule = frontier.Subtrees(), strings.Join(slices.Compact(rules), ",")
	plan.Record = pruned
	return nil
}
