package succession

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// DoubtHold is the name of the hold that stands for those which may have been lost.
const DoubtHold = "policy-in-doubt"

// readPolicy returns what is in force at the end of the copy, with the log itself as the last
// predecessor (invariant 4).
func (c *closer) readPolicy(ctx context.Context) (*system.Policy, error) {
	if head := policy.ReadHead(c.dir, c.public); head == nil || head.Size > c.head.Next {
		if head != nil {
			c.reached = max(c.reached, head.Size)
		}
		if err := disk.RemoveDurably(c.dir, folder.PolicyHead); err != nil {
			return nil, err
		}
	}
	state, err := policy.Read(ctx, c.dir)
	if err != nil {
		return nil, err
	}
	p := system.Predecessor{
		Link: system.Link{Log: c.public.Log, Seq: c.head.Next - 1, Hash: c.head.Hash}, Keys: c.public.Lines[:],
		Through: c.through, Pruned: state.Pruned, Lost: state.Lost,
	}
	carried := c.withLaterLimits(state)
	carried.Lost, carried.Predecessors = nil, append(slices.Clone(carried.Predecessors), p)
	carried.Holds = slices.Clone(carried.Holds)
	if state.Doubt != nil {
		c.result.Doubt = state.Doubt.Error()
		if doubt, ok := errors.AsType[*policy.DoubtError](state.Doubt); ok {
			c.result.Doubt = doubt.Cause
		}
		carried.Holds = slices.DeleteFunc(carried.Holds, func(h system.Hold) bool { return h.Name == DoubtHold })
		carried.Holds = append(carried.Holds, system.Hold{Seq: p.Seq, Placed: c.opts.Store.Now(), By: line.Self, HoldPlaced: system.HoldPlaced{
			Name: DoubtHold, Language: filter.Language, Reason: "holds may have been lost with the damaged records of " + p.Log + "; place them again, and then lift this one",
		}})
	}
	for i := range carried.Holds {
		carried.Holds[i].Log = cmp.Or(carried.Holds[i].Log, p.Log)
	}
	if state.ErasuresUnsure { // a key here may be that of someone who was erased
		if err := disk.RemoveDurably(c.dir, folder.People); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return &carried, nil
}

// withLaterLimits adds the signed holds, erasures and revocations from past the last record,
// which a journal or a later copy may have. What lifts or lets go is left out, since the
// records around it are not known.
func (c *closer) withLaterLimits(state *policy.State) system.Policy {
	later := slices.Clone(c.beyond)
	history, _ := folder.ReadHistory(c.dir, c.public) // the keys before any damage still serve
	if history.Current() < c.head.Keys.Current() {
		history = c.head.Keys
	}
	for _, journal := range policy.Journals {
		for ends, err := range journal.Records(c.dir, history) {
			if err == nil && ends.Seq >= c.head.Next {
				later, c.reached = append(later, bytes.Clone(ends.Line)), max(c.reached, ends.Seq+1)
			}
		}
	}
	var ends line.Ends
	for _, stored := range later {
		if !ends.Scan(stored) {
			continue
		}
		// Two holds may so come to have one name. Both count, until that name is lifted.
		known := slices.ContainsFunc(state.Holds, func(h system.Hold) bool { return h.Log == "" && h.Seq == ends.Seq })
		if !known && (system.Is[system.HoldPlaced](&ends) || system.Is[system.Erased](&ends) || system.Is[system.TokenRevoked](&ends)) {
			state = state.With(&ends)
		}
	}
	carried := state.Policy
	carried.Erased = slices.Compact(slices.Sorted(slices.Values(carried.Erased)))
	carried.Revoked = slices.Compact(slices.Sorted(slices.Values(carried.Revoked)))
	return carried
}

// rewriteJournals makes each journal hold the log's signed records of its kind, up to the last
// record and no further.
func (c *closer) rewriteJournals(ctx context.Context, p *system.Predecessor) error {
	lines := map[folder.Journal]map[int64][]byte{}
	add := func(ends *line.Ends) {
		if journal := folder.JournalFor(ends.Action()); journal != "" && ends.Seq < p.End() && c.head.Keys.Check(ends) == nil {
			if lines[journal] == nil {
				lines[journal] = map[int64][]byte{}
			}
			lines[journal][ends.Seq] = bytes.Clone(ends.Line)
		}
	}
	for _, journal := range folder.Journals {
		for ends, err := range journal.Records(c.dir, nil) {
			if err == nil {
				add(ends)
			}
		}
	}
	log := folder.Snapshot{FS: c.dir, Extent: folder.ClosedExtent(p), History: c.head.Keys}
	_, err := log.Scan(ctx, folder.Range{End: p.End()}, func(row *folder.Row) error {
		if row.System() {
			add(&row.Ends)
		}
		return nil
	})
	for _, journal := range folder.Journals {
		var content []byte
		for _, seq := range slices.Sorted(maps.Keys(lines[journal])) {
			content = append(append(content, lines[journal][seq]...), '\n')
		}
		if old, _ := fs.ReadFile(c.dir, string(journal)); err == nil && !bytes.Equal(old, content) {
			err = disk.WriteFile(c.dir, string(journal), content)
		}
	}
	return err
}
