package verify

import (
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// noteLosses reports what an operator has recorded as lost. A restatement of the
// policy repeats the losses, so they are reported even after they are pruned.
func (c *chainCheck) noteLosses(r *row) error {
	if system.Is[system.PolicyAccepted](&r.Ends) {
		c.report.note("at seq %d an operator accepted a policy state that could not be confirmed, so a hold or an erasure may have been forgotten", r.Seq)
		return nil
	}
	stated, err := system.Read[system.Policy](r.Line)
	if system.Is[system.Lost](&r.Ends) {
		var lost system.Lost
		lost, err = system.Read[system.Lost](r.Line)
		stated.Lost = []system.Lost{lost}
	}
	c.statedPredecessors = max(c.statedPredecessors, len(stated.Predecessors))
	for _, lost := range stated.Lost {
		if !slices.Contains(c.lost, lost) {
			c.lost = append(c.lost, lost)
			c.report.add(Finding{Kind: Unchecked, Code: "lost", Seqs: seqs(lost.FirstSeq, lost.LastSeq), Message: "these records were damaged or missing, and an operator recorded them as lost"})
		}
	}
	return err
}

// checkPolicy says so if a writer could not tell which holds and erasures are in
// force. That can only be so after damage or pruning, and matters only in a
// folder that can be written.
func (c *folderCheck) checkPolicy() error {
	if _, err := fs.Stat(c.fsys, folder.Private); err != nil || c.lineage != nil && c.lineage.closed != nil || len(c.report.Findings) == 0 && c.listing.First() == 0 {
		return nil //nolint:nilerr // a copy for readers needs no private/
	}
	state, err := policy.Read(c.ctx, c.fsys)
	switch {
	case err != nil || state.Doubt == nil:
	case c.report.Verdict == Tampered: // it follows from damage that is reported already
		c.report.note("%v", state.Doubt)
	default:
		c.report.add(Finding{Kind: Unchecked, Code: "policy_unknown", File: string(folder.State), Message: state.Doubt.Error()})
	}
	return c.ctx.Err() // a file that cannot be read has been reported
}
