package verify

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/util/units"
)

// A successionCheck verifies a log together with the predecessors that it keeps.
//
// Trust runs forwards from the kept key: each log's identity endorses the keys of the next,
// and its own last record. The newest log's signed policy state says which logs there are, and
// how far each was pruned after it was closed.
type successionCheck struct {
	ctx          context.Context
	fsys         fs.FS
	opts         Options
	own          *keys.Public
	predecessors []system.Predecessor
	report       *Report
}

// verifyHistory verifies a folder, and as many of its predecessors as the options reach.
func verifyHistory(ctx context.Context, fsys fs.FS, opts Options, inUse func() bool) (*Report, error) {
	fsys, incoming := folder.WithIncoming(fsys)
	report, err := verifyLogs(ctx, fsys, opts, inUse)
	if incoming && err == nil {
		report.note("a backup was interrupted, and some of these records wait in %s/; restore reads them, and a search only after the next backup", folder.Incoming)
	}
	return report, err
}

func verifyLogs(ctx context.Context, fsys fs.FS, opts Options, inUse func() bool) (*Report, error) {
	const attempts = 5 // a writer may prune a predecessor meanwhile
	for attempt := 1; ; attempt++ {
		c := successionCheck{ctx: ctx, fsys: fsys, opts: opts}
		c.own, _ = folder.ReadPublic(fsys) // the pass over the folder reports both
		c.predecessors, _ = policy.ReadPredecessors(ctx, fsys)
		if len(c.predecessors) == 0 {
			return verifyFolder(ctx, fsys, opts, inUse, nil)
		}
		err := c.run(inUse)
		now, _ := policy.ReadPredecessors(ctx, fsys)
		unchanged := slices.EqualFunc(now, c.predecessors, func(a, b system.Predecessor) bool { return a.Pruned.FirstSeq == b.Pruned.FirstSeq })
		if err == nil && c.report.Verdict == Intact || unchanged || attempt == attempts {
			return c.report, err
		}
	}
}

func (c *successionCheck) run(inUse func() bool) (err error) {
	first, err := c.firstLog()
	if err != nil {
		return err
	}
	ownOpts := c.opts
	ownOpts.Checkpoints = slices.DeleteFunc(slices.Clone(c.opts.Checkpoints), func(kept []byte) bool {
		return slices.ContainsFunc(c.predecessors[first:], func(p system.Predecessor) bool { return logOf(kept) == p.Log })
	})
	if first < len(c.predecessors) && c.opts.Key != nil {
		ownOpts.Key = c.own.Text() // which checkEndorsements ties to the kept one
	}
	known := &lineage{predecessors: len(c.predecessors), endorsementsChecked: first < len(c.predecessors)}
	if c.report, err = verifyFolder(c.ctx, c.fsys, ownOpts, inUse, known); err != nil {
		return err
	}
	for _, p := range c.predecessors[:first] {
		c.report.notProved("anything about the earlier log %s, which this folder keeps; give its log.pub as --key", p.Log)
	}
	for i := first; i < len(c.predecessors); i++ {
		if err := c.checkPredecessor(&c.predecessors[i]); err != nil {
			return fmt.Errorf("%s: %w", folder.PredecessorDir(c.predecessors[i].Log), err)
		}
	}
	c.checkEndorsements(first)
	c.report.finish()
	return nil
}

// firstLog returns the index of the oldest predecessor to check: that of the kept key, or
// without one the very first.
func (c *successionCheck) firstLog() (int, error) {
	if c.opts.Key == nil && c.opts.Endorser == nil {
		return 0, nil
	} else if c.opts.Key == nil {
		return len(c.predecessors), nil
	}
	kept, err := parseKey(c.opts.Key)
	if err != nil {
		return 0, err
	}
	if at := slices.IndexFunc(c.predecessors, func(p system.Predecessor) bool { return slices.Equal(p.Keys, kept.Lines[:]) }); at >= 0 {
		return at, nil
	}
	return len(c.predecessors), nil
}

func logOf(checkpoint []byte) string {
	parsed, _ := tree.ParseCheckpoint(string(pasted.Text(checkpoint))) // the own log's pass reports a bad one
	return parsed.Log
}

// checkEndorsements checks that each log from first on endorses the next.
func (c *successionCheck) checkEndorsements(first int) {
	for i := first; i < len(c.predecessors); i++ {
		p, next := &c.predecessors[i], system.Predecessor{Keys: c.own.Lines[:], Link: system.Link{Log: c.own.Log}}
		if i+1 < len(c.predecessors) {
			next = c.predecessors[i+1]
		}
		public, err := keys.ParsePublic(p.PublicText())
		switch {
		case err == nil && keys.Endorsed(system.Created{Keys: next.Keys, Predecessor: p.Link, Endorsement: p.Endorsement}, public.Identity):
			c.report.proved("%s takes over from %s after its seq %d, and is endorsed by it", next.Log, p.Log, p.Seq)
		case c.opts.Key == nil:
			c.report.notProved("that %s takes over from %s with its consent: it was made from a copy without the identity key", next.Log, p.Log)
		default:
			c.report.add(Finding{Code: "not_endorsed", Message: fmt.Sprintf(
				"the keys of %s are not endorsed by %s: either it was made from a copy without private/, or the log was replaced", next.Log, p.Log)})
		}
	}
}

func (c *successionCheck) checkPredecessor(p *system.Predecessor) error {
	dir := folder.PredecessorDir(p.Log)
	fsys, err := fs.Sub(c.fsys, dir)
	if err != nil {
		return err
	}
	listing, err := segment.List(fsys)
	if err != nil {
		return err
	}
	c.report.Predecessors = append(c.report.Predecessors, p.Log)
	for _, lost := range p.Lost {
		c.report.add(Finding{Kind: Unchecked, Code: "lost", File: dir, Seqs: seqs(lost.FirstSeq, lost.LastSeq), Message: "these records were damaged or missing, and are recorded as lost"})
	}
	c.report.notProved("that %s had no records after seq %d: a copy holds nothing that came after it was made", p.Log, p.Seq)
	if p.ReachedSeq > p.Seq {
		c.report.note("%s had reached at least seq %d, and the copy that it was restored from ended at seq %d", p.Log, p.ReachedSeq, p.Seq)
	}
	if len(listing.Segments) == 0 {
		c.checkGone(p, dir)
		return nil
	}
	opts := Options{Key: p.PublicText(), Keep: c.opts.Keep, Index: c.opts.Index, Contiguous: c.opts.Contiguous, Progress: c.opts.Progress, Now: c.opts.Now}
	opts.Checkpoints = slices.DeleteFunc(slices.Clone(c.opts.Checkpoints), func(kept []byte) bool { return logOf(kept) != p.Log })
	report, err := verifyFolder(c.ctx, fsys, opts, func() bool { return false }, &lineage{closed: p})
	if err != nil {
		return err
	}
	c.merge(report, p, dir)
	return nil
}

// checkGone is for a predecessor that has no segment.
func (c *successionCheck) checkGone(p *system.Predecessor, dir string) {
	if p.Pruned.FirstSeq < p.End() {
		c.report.add(Finding{Code: "missing", File: dir, Seqs: seqs(p.Pruned.FirstSeq, p.Seq), Message: "missing, and no pruning record accounts for them"})
		return
	}
	c.report.note("all of %s was pruned: seq 0 to %d, recorded through %s, under the rule %s", p.Log, p.Seq, p.Pruned.Through, p.Pruned.Rule)
	if tooYoung(p.Pruned.ThroughTime(), &c.opts) {
		c.report.add(Finding{Code: "pruned_early", File: dir, Seqs: seqs(0, p.Seq), Message: "pruned, though records as young as " + p.Pruned.Through + " were to be kept"})
	}
	if slices.ContainsFunc(c.opts.Checkpoints, func(kept []byte) bool { return logOf(kept) == p.Log }) {
		c.report.add(Finding{Kind: Unchecked, Code: "bad_checkpoint", File: dir, Message: "the kept checkpoint is of records that were all pruned"})
	}
}

// merge adds a predecessor's report to that of the whole history.
func (c *successionCheck) merge(r *Report, p *system.Predecessor, dir string) {
	all := c.report
	all.Records, all.Omitted, all.Dropped = all.Records+r.Records, all.Omitted+r.Omitted, all.Dropped+r.Dropped
	for _, f := range r.Findings {
		if f.Code != "lost" { // which the successor has stated
			f.File = path.Join(dir, f.File)
			all.add(f)
		}
	}
	for _, note := range r.Notes {
		all.note("%s: %s", p.Log, note)
	}
	for _, repair := range r.Repairs {
		all.note("%s: at seq %d, %s that no valid signature covered were set aside", p.Log, repair.Seq, units.FormatSize(repair.Size))
	}
	if r.Pruned != nil {
		all.note("%s: %s was pruned under the rule %s", p.Log, r.Pruned.Removed, r.Pruned.Rule)
	}
	for _, claim := range r.Proven {
		all.proved("%s: %s", p.Log, claim)
	}
}

// A lineage is what the pass over one folder is told of the succession that it is in.
type lineage struct {
	// closed is set for a predecessor. It has been signed by the newest log.
	closed *system.Predecessor
	// The rest is for the newest log.
	predecessors        int
	endorsementsChecked bool
}

// laterPruning returns a successor's pruning of this log, in the shape of a record, if that
// reaches further than the log's own newest one.
func (c *folderCheck) laterPruning(own []byte) []byte {
	pruned, _ := system.Read[system.Pruned](own) // zero if there is none
	if c.lineage == nil || c.lineage.closed == nil || c.lineage.closed.Pruned.FirstSeq <= pruned.FirstSeq {
		return nil
	}
	return folder.PruningText(c.lineage.closed.Pruned)
}

func (c *folderCheck) isLaterPruning(stored []byte) bool {
	return stored != nil && bytes.Equal(stored, c.laterPruning(nil))
}

// checkLineage compares what the pass has seen with what it was told.
func (c *folderCheck) checkLineage() {
	switch l := c.lineage; {
	case l == nil && c.statedPredecessors > 0, l != nil && l.closed == nil && c.statedPredecessors > l.predecessors:
		c.report.add(Finding{Code: "missing", File: folder.Predecessors, Message: "the log keeps predecessors, and they are not here"})
	case l == nil || l.closed == nil:
	case c.reached < l.closed.End():
		c.report.add(Finding{Code: "missing", Seqs: seqs(c.reached, l.closed.Seq), Message: "missing, although its successor takes over after them"})
	case c.reached > l.closed.End() || c.head.Hash != l.closed.Hash:
		c.report.add(Finding{Code: "fork", Seqs: seqs(l.closed.Seq, c.reached-1), Message: "the log does not end with the record that its successor names"})
	}
}
