package retention

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// askGate cuts a plan down to what the gate permits, and makes its record.
func (p *Planner) askGate(ctx context.Context, gate *Gate, plan *Plan) error {
	before := gate.Policy.Pruned
	base, err := tree.NewFrontier(before.FirstSeq, before.Subtrees)
	if err != nil {
		return err
	}
	proof := pruningProof{log: gate.Log, frontier: base, last: before.PrevHash, boundaries: map[int64]boundary{}}
	target := Target{Visit: proof.add}
	for _, s := range plan.Segments {
		records := folder.Range{First: s.First, End: s.End}
		if s.First > before.FirstSeq && len(proof.boundaries) == 0 { // what is missing before it would be buried too
			records.First = before.FirstSeq
		}
		if s.End > before.FirstSeq {
			proof.boundaries[s.End] = boundary{}
		}
		target.Segments = append(target.Segments, records)
	}
	err = gate.Permit(ctx, target)
	if refusal, refused := errors.AsType[*KeepError](err); refused {
		plan.keep(refusal)
		if refusal.Hold != nil {
			p.held = refusal
		}
	} else if err != nil {
		return err
	}

	// The record needs the tree at the place where the log will start. Where that
	// cannot be had, an earlier place may do.
	for n := len(plan.Segments); n > 0 && plan.Segments[n-1].End > before.FirstSeq; n = len(plan.Segments) {
		last := plan.Segments[n-1]
		pruned, refusal := proof.recordAt(last.End)
		if refusal != nil {
			if gate.Policy.IsLost(folder.Range{First: before.FirstSeq, End: last.End}) { // repair has nothing to add
				refusal.Reason = fmt.Sprintf("the tree at seq %d cannot be rebuilt without the lost records, so pruning waits until the rules release later segments too", last.End)
			}
			plan.keep(refusal)
			continue
		}
		var rules []string
		for _, s := range plan.Segments {
			rules = append(rules, s.Rule)
		}
		pruned.Rule, pruned.Through = strings.Join(slices.Compact(rules), ","), line.FormatTime(last.Through)
		plan.Record = &pruned
		break
	}
	return nil
}

// A pruningProof grows the tree of the pruned records by those that are about to go.
type pruningProof struct {
	log      *folder.Snapshot
	frontier tree.Frontier
	last     record.Hash
	// boundaries has the end of each segment. One that lost records keep the tree from reaching stays zero.
	boundaries map[int64]boundary
}

type boundary struct {
	frontier tree.Frontier
	last     record.Hash
}

func (p *pruningProof) add(row *folder.Row) error {
	if system.Is[system.Rotated](&row.Ends) && row.Seq > p.log.History.LastSeq() {
		return &KeepError{Seq: row.Seq, Reason: fmt.Sprintf("%s lacks the key rotation at seq %d; restore that file", folder.Keys, row.Seq)}
	}
	if row.Seq != p.frontier.Size() || !row.Follows(&p.last) {
		return nil
	}
	p.frontier.Push(row.Leaf)
	p.frontier.Finished, p.last = nil, row.Hash
	if _, ok := p.boundaries[row.Seq+1]; ok {
		p.boundaries[row.Seq+1] = boundary{p.frontier.Clone(), p.last}
	}
	return nil
}

// recordAt returns the record of a pruning up to end, as far as the tree goes.
func (p *pruningProof) recordAt(end int64) (system.Pruned, *KeepError) {
	read := p.boundaries[end]
	complete := read.frontier.Size() == end
	cursor := segment.NewCursor(p.log.FS)
	defer cursor.Close()
	var next line.Ends
	stored, err := cursor.Line(end, p.log.Extent)
	hasNext := err == nil && next.Scan(stored)

	// Signatures show that the log wrote these records. The checkpoint and the next
	// record, where damage leaves them usable, show that it did not write others too.
	signed, err := p.log.FrontierAt(end)
	switch {
	case complete && err == nil && signed.Root() == read.frontier.Root():
	case complete && err != nil && (!hasNext || next.Follows(&read.last)):
	case !complete && err == nil && hasNext && p.isProved(end, stored):
		read.frontier = signed
		_ = read.last.UnmarshalText(next.Previous) // the proof covers it
	default:
		return system.Pruned{}, damaged(end-1, fmt.Sprintf("the signed checkpoint does not bear out the records before seq %d", end))
	}
	return system.Pruned{FirstSeq: end, PrevHash: read.last, Subtrees: read.frontier.Subtrees(), PolicyKept: true}, nil
}

func (p *pruningProof) isProved(seq int64, stored []byte) bool {
	proof, err := folder.Prove(p.log.FS, p.log.Extent, p.log.Checkpoint, seq)
	return err == nil && proof.Check(sha256.Sum256(stored)) == nil
}
