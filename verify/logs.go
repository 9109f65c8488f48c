package verify

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Logs verifies logs that lie side by side, as in an archive. folders has each by its id, and
// their files must implement [io.ReaderAt].
//
// With [Options.Key] or [Options.Endorser] it checks the log that this stands for, and follows the
// endorsements through its successors. Without either it checks them all. A predecessor may end
// before or after the record that its successor takes over from.
func Logs(ctx context.Context, folders map[string]fs.FS, opts Options) (*Report, error) {
	c := &logsCheck{ctx: ctx, folders: folders, opts: opts, trusted: map[string]*keys.Public{}, report: &Report{}}
	for log := range folders {
		c.ids = append(c.ids, log)
	}
	slices.Sort(c.ids)
	for _, log := range c.ids {
		if err := c.readTakeovers(log); err != nil {
			return nil, fmt.Errorf("%s: %w", log, err)
		}
	}
	if err := c.run(); err != nil {
		return nil, err
	}
	return c.report.finish(), nil
}

type logsCheck struct {
	ctx     context.Context
	folders map[string]fs.FS
	ids     []string
	opts    Options

	takeovers []takeover
	trusted   map[string]*keys.Public // the logs that the kept key leads to
	report    *Report
}

// A takeover is what record 0 of a log says. It is read unverified, since the endorsement in it
// is a signature over the rest.
type takeover struct {
	system.Created
	public *keys.Public
}

func (c *logsCheck) addTakeover(created system.Created) {
	public, err := keys.ParsePublic((&system.Predecessor{Keys: created.Keys}).PublicText())
	known := func(t takeover) bool {
		return t.Endorsement == created.Endorsement && t.Predecessor == created.Predecessor && slices.Equal(t.Keys, created.Keys)
	}
	if err == nil && !slices.ContainsFunc(c.takeovers, known) {
		c.takeovers = append(c.takeovers, takeover{created, public})
	}
}

// readTakeovers reads a log's record 0, and the copies of such records in its policy state. Those
// bridge a log whose first segment is gone.
func (c *logsCheck) readTakeovers(log string) error {
	first, err := lineAt(c.folders[log], 0)
	if err != nil {
		return err
	}
	if created, err := system.Read[system.Created](first); err == nil {
		c.addTakeover(created)
	}
	public, err := folder.ReadPublic(c.folders[log])
	if err != nil {
		return nil //nolint:nilerr // the pass over the log reports it
	}
	next := public.Lines[:]
	for _, p := range slices.Backward(policy.Peek(c.folders[log]).Predecessors) {
		c.addTakeover(system.Created{Keys: next, Predecessor: p.Link, Endorsement: p.Endorsement})
		next = p.Keys
	}
	return nil
}

// lineAt returns a stored line, or nil if the log does not have it or it is damaged.
func lineAt(fsys fs.FS, seq int64) ([]byte, error) {
	listing, err := segment.List(fsys)
	if err != nil || listing.Find(seq) < 0 {
		return nil, err
	}
	for ends, err := range folder.SegmentLines(fsys, listing.Segments[listing.Find(seq)]) {
		if err != nil {
			return nil, err
		}
		if ends.Seq == seq {
			return slices.Clone(ends.Line), nil
		}
	}
	return nil, nil
}

func (c *logsCheck) hasKey() bool { return c.opts.Key != nil || c.opts.Endorser != nil }

// trust finds the logs that the kept key leads to, oldest first.
func (c *logsCheck) trust() (order []string, _ error) {
	add := func(public *keys.Public) {
		if c.trusted[public.Log] == nil {
			c.trusted[public.Log], order = public, append(order, public.Log)
		}
	}
	if c.opts.Key != nil {
		kept, err := parseKey(c.opts.Key)
		if err != nil {
			return nil, err
		}
		add(kept)
	} else if c.opts.Endorser != nil {
		endorser, err := parseIdentity(c.opts.Endorser)
		if err != nil {
			return nil, err
		}
		for _, t := range c.takeovers {
			if keys.Endorsed(t.Created, endorser) {
				add(t.public)
			}
		}
	}
	for i := 0; i < len(order); i++ {
		for _, t := range c.takeovers {
			if t.Predecessor.Log == order[i] && keys.Endorsed(t.Created, c.trusted[order[i]].Identity) {
				add(t.public)
			}
		}
	}
	return order, nil
}

func (c *logsCheck) run() error {
	order, err := c.trust()
	if err != nil {
		return err
	}
	checked := slices.DeleteFunc(slices.Clone(order), func(log string) bool { return c.folders[log] == nil })
	if !c.hasKey() || len(checked) == 0 && len(c.ids) == 1 { // whose pass reports a wrong key
		checked = c.ids
	}
	if len(checked) == 0 {
		c.report.add(Finding{Code: "not_endorsed", Message: "the key is not that of any log here, and endorses none of them"})
	}
	for _, log := range checked {
		if err := c.checkLog(log, order, checked); err != nil {
			return fmt.Errorf("%s: %w", log, err)
		}
	}
	for _, log := range c.ids {
		if !slices.Contains(checked, log) {
			c.report.notProved("anything about the log %s, which the key does not lead to; give its log.pub as --key", log)
		}
	}
	for _, kept := range c.opts.Checkpoints {
		if len(checked) > 1 && !slices.Contains(checked, logOf(kept)) {
			c.report.add(Finding{Kind: Unchecked, Code: "bad_checkpoint", Message: "a kept checkpoint is not of any log that was checked"})
		}
	}
	for _, t := range c.takeovers {
		if err := c.checkTakeover(t); err != nil {
			return err
		}
	}
	return nil
}

func (c *logsCheck) checkLog(log string, order, checked []string) error {
	opts, known := c.opts, &lineage{predecessors: math.MaxInt}
	if at := slices.Index(order, log); at > 0 {
		opts.Key, opts.Endorser, known.endorsementsChecked = c.trusted[log].Text(), nil, true
	}
	if len(checked) > 1 {
		opts.Checkpoints = slices.DeleteFunc(slices.Clone(opts.Checkpoints), func(kept []byte) bool { return logOf(kept) != log })
	}
	r, err := verifyFolder(c.ctx, c.folders[log], opts, func() bool { return false }, known)
	if err != nil {
		return err
	}
	if len(checked) == 1 {
		c.report = r
		return nil
	}
	all := c.report
	all.Logs = append(all.Logs, log)
	all.Records, all.Omitted, all.Dropped = all.Records+r.Records, all.Omitted+r.Omitted, all.Dropped+r.Dropped
	for _, f := range r.Findings {
		f.File = path.Join(log, f.File)
		all.add(f)
	}
	for _, note := range r.Notes {
		all.note("%s: %s", log, note)
	}
	for _, repair := range r.Repairs {
		all.note("%s: at seq %d, bytes that no valid signature covered were set aside", log, repair.Seq)
	}
	if r.Pruned != nil {
		all.note("%s: %s was pruned under the rule %s", log, r.Pruned.Removed, r.Pruned.Rule)
	}
	for _, claim := range r.Proven {
		all.proved("%s: %s", log, claim)
	}
	for _, claim := range r.NotProven {
		all.notProved("%s: %s", log, claim)
	}
	return nil
}

// checkTakeover checks that a log is endorsed by its predecessor, and goes on from one of its records.
func (c *logsCheck) checkTakeover(t takeover) error {
	link, next := t.Predecessor, t.public.Log
	earlier, fsys := c.trusted[link.Log], c.folders[link.Log]
	if !c.hasKey() && fsys != nil {
		earlier, _ = folder.ReadPublic(fsys) // the pass over it has reported any failure
	}
	switch {
	case link.Log == "" || earlier == nil && c.hasKey() && c.trusted[next] == nil:
		return nil
	case earlier == nil:
		c.report.notProved("anything about %s, which %s takes over from", link.Log, next)
		return nil
	case keys.Endorsed(t.Created, earlier.Identity):
		c.report.proved("%s takes over from %s after its seq %d, and is endorsed by it", next, link.Log, link.Seq)
	case !c.hasKey():
		c.report.notProved("that %s takes over from %s with its consent: it was made from a copy without the identity key", next, link.Log)
	default:
		c.report.add(Finding{Code: "not_endorsed", Message: fmt.Sprintf(
			"the keys of %s are not endorsed by %s: either it was made from a copy without private/, or the log was replaced", next, link.Log)})
		return nil
	}
	var last, later []byte
	if fsys != nil {
		var errs [2]error
		last, errs[0] = lineAt(fsys, link.Seq)
		later, errs[1] = lineAt(fsys, link.Seq+1)
		if err := errors.Join(errs[:]...); err != nil {
			return fmt.Errorf("%s: %w", link.Log, err)
		}
	}
	switch {
	case last == nil && c.isTooYoungToGo(link.Log):
		c.report.add(Finding{Kind: Unchecked, Code: "missing", File: link.Log, Seqs: seqs(link.Seq, link.Seq),
			Message: "its successor takes over after this record, which is to be kept and is not here: it is not archived yet, or was removed"})
	case last == nil:
		c.report.notProved("the end of %s: %s takes over after its seq %d, which is not here", link.Log, next, link.Seq)
	case sha256.Sum256(last) != link.Hash:
		c.report.add(Finding{Code: "fork", File: link.Log, Seqs: seqs(link.Seq, link.Seq), Message: "this is not the record that its successor " + next + " names"})
	case later != nil:
		c.report.note("%s went on after seq %d, where the copy ended that %s was restored from", link.Log, link.Seq, next)
	}
	return nil
}

// isTooYoungToGo reports whether a successor says that a log's last record is within [Options.Keep].
func (c *logsCheck) isTooYoungToGo(log string) bool {
	for _, id := range c.ids {
		for _, p := range policy.Peek(c.folders[id]).Predecessors {
			if through, err := time.Parse(time.RFC3339Nano, p.Through); err == nil && p.Log == log && tooYoung(through, &c.opts) {
				return true
			}
		}
	}
	return false
}
