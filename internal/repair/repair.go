// Package repair finds the damaged and missing records of a log's folder, and puts them
// back from copies. [Examine] reads and proves, and [Plan.Apply] writes. Package control
// records what was done, and what is lost for good.
//
// # Invariants
//
//  1. A line from a copy is accepted only if the checkpoint's tree holds it, or if a chain
//     leads from it to a line that the tree holds. A signature is not enough, because a
//     restored copy that was written to has valid signatures too.
//  2. A line of the folder's own is never dropped for want of a proof. It counts as sound
//     if a valid signature covers it and nothing that is proven contradicts it.
//  3. A file is replaced atomically, and only once it is durable in set-aside/, together
//     with a note from which the repair is recorded.
//
// The damaged segments, and the copies of their records, are held in memory.
package repair

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A Report says what is wrong with a log, and what a repair does about it.
type Report struct {
	Log string `json:"log"`
	// Found is the damage before the repair, and Remaining is what it leaves. Neither has
	// what is recorded as lost and cannot be put back.
	Found     []Damage          `json:"found"`
	Repaired  []system.Replaced `json:"repaired"`
	Remaining []Damage          `json:"remaining"`
	Sources   []SourceReport    `json:"sources"`
	// Lost are the losses that the log has recorded.
	Lost []system.Lost `json:"lost"`
	// PolicyDoubt says why the holds and erasures in force cannot be established.
	PolicyDoubt string `json:"policy_doubt,omitempty"`
}

// Sound reports whether nothing is left to repair, or to record as lost.
func (r *Report) Sound() bool { return len(r.Remaining) == 0 && r.PolicyDoubt == "" }

// Losses returns the remaining damage as it is recorded.
func (r *Report) Losses() (all []system.Lost) {
	for _, d := range r.Remaining {
		for _, seqs := range d.Seqs {
			all = append(all, system.Lost{FirstSeq: seqs.First, LastSeq: seqs.Last, File: d.File, Cause: d.Cause})
		}
	}
	return all
}

// Damage is one file that is damaged or missing.
type Damage struct {
	File  string `json:"file"`
	Cause string `json:"cause"`
	// Seqs are the records that are gone, or that nothing vouches for.
	Seqs []record.Range `json:"seqs"`
}

// A SourceReport says what use a copy was.
type SourceReport struct {
	Name string `json:"name"`
	Used int64  `json:"used"` // how many records were taken from it
	// Refused are its records that differ from the proven ones: it is forked or altered.
	Refused []record.Range `json:"refused,omitempty"`
	// Unproven are its records that are needed, and that nothing proves.
	Unproven []record.Range `json:"unproven,omitempty"`
	Problem  string         `json:"problem,omitempty"`
}

// A Plan is what [Examine] found, and the files that would mend it.
type Plan struct {
	Report
	// Copies hold all that the sources gave, so that another process can repeat the proof.
	Copies []Copy

	log       folder.Snapshot
	prunings  []system.Pruned
	firstKept int64
	spans     []*span
	journal   *keysRepair // nil if keys.jsonl stays as it is
	offers    map[int64][]*offer
}

// Examine checks every record that the folder's checkpoint covers, and works out what the
// sources can put back. It changes nothing, and the log may be in use.
func Examine(ctx context.Context, fsys fs.FS, sources ...Source) (*Plan, error) {
	public, err := folder.ReadPublic(fsys)
	if err != nil {
		return nil, err
	}
	head := policy.ReadHead(fsys, public)
	checkpoint, err := folder.ReadCheckpoint(fsys, public)
	if err != nil {
		return nil, fmt.Errorf("%w; nothing can be proved without it, so put back its newest copy, or start a successor with auditseal init --predecessor", err)
	}
	p, err := examineAgainst(ctx, fsys, public, checkpoint, sources)
	if err != nil || len(p.Found) > 0 || head == nil || head.Size <= checkpoint.Size {
		return p, err
	}
	// The policy head is a signed tree too, and may be ahead of a checkpoint that was put back.
	if extent, err := segment.Discover(fsys); err != nil || extent.End >= head.Size {
		return p, err
	}
	edge, err := head.Frontier()
	if err != nil {
		return nil, err
	}
	p, err = examineAgainst(ctx, fsys, public, tree.Checkpoint{Size: edge.Size(), Root: edge.Root()}, sources)
	if err == nil && p.contradicts(checkpoint.Size) {
		return nil, fmt.Errorf("%s is of another history than %s, as from a copy that was written to; move it out of the folder", folder.PolicyHead, folder.Checkpoint)
	}
	return p, err
}

// contradicts reports whether the plan disputes a line that is in place before seq end.
func (p *Plan) contradicts(end int64) bool {
	for _, s := range p.spans {
		for i, at := range s.slots {
			if own := p.find(s.First+int64(i), func(o *offer) bool { return o.inPlace }); own != nil && own.Seq < end && at.hash != nil && *at.hash != own.Hash {
				return true
			}
		}
	}
	return false
}

func examineAgainst(ctx context.Context, fsys fs.FS, public *keys.Public, signed tree.Checkpoint, sources []Source) (*Plan, error) {
	p := &Plan{
		Report: Report{Log: public.Log}, Copies: make([]Copy, len(sources)),
		log: folder.Snapshot{FS: fsys, Checkpoint: signed}, offers: map[int64][]*offer{},
	}
	if err := p.examineKeys(ctx, public, sources); err != nil {
		return nil, err
	}
	if err := p.survey(ctx); err != nil {
		return nil, err
	}
	if err := errors.Join(p.gather(ctx, sources), p.readPolicy(ctx)); err != nil {
		return nil, err
	}
	if err := p.prove(ctx); err != nil {
		return nil, err
	}
	p.conclude()
	return p, nil
}

func (p *Plan) readPolicy(ctx context.Context) error {
	state, err := policy.Read(ctx, p.log.FS)
	if folder.Unreadable(err) {
		p.PolicyDoubt = err.Error()
		return nil
	} else if err != nil {
		return err
	}
	p.Lost = state.Lost
	if state.Doubt != nil {
		p.PolicyDoubt = state.Doubt.Error()
	}
	return nil
}

// Reaches reports whether any damage lies at seq or after it.
func (p *Plan) Reaches(seq int64) bool {
	return slices.ContainsFunc(p.spans, func(s *span) bool { return s.unsettled && s.end > seq })
}

// conclude fills in the report.
func (p *Plan) conclude() {
	p.Sources = make([]SourceReport, len(p.Copies))
	for i, c := range p.Copies {
		p.Sources[i] = SourceReport{Name: c.Name, Problem: c.Problem}
	}
	for _, s := range p.spans {
		if s.cause != "" {
			p.concludeSpan(s)
		}
	}
}

func (p *Plan) concludeSpan(s *span) {
	var found, remaining, restored []record.Range
	var names []string
	whole := true
	for seq := s.First; seq < s.end; seq++ {
		at := &s.slots[seq-s.First]
		p.judgeSources(seq, at)
		switch {
		case at.line == nil && seq < p.firstKept && seq > s.last.Seq: // it may have been pruned
		case at.line == nil:
			whole = false
			if !slices.ContainsFunc(p.Lost, func(l system.Lost) bool { return l.FirstSeq <= seq && seq <= l.LastSeq }) {
				found, remaining = extend(found, seq), extend(remaining, seq)
			}
		case !at.line.inPlace:
			found, restored = extend(found, seq), extend(restored, seq)
			name := "the folder itself"
			if !at.line.local {
				source := &p.Sources[at.line.sources[0]]
				source.Used, name = source.Used+1, source.Name
			}
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	if whole && restored == nil && (s.forked || s.short) { // a sound file next to the fault
		return
	}
	if whole || restored != nil || s.disordered {
		s.repair = &system.Replaced{File: s.name(), Cause: s.cause, Restored: summarize(restored), Sources: names}
		p.Repaired = append(p.Repaired, *s.repair)
	}
	if s.unsettled = s.repair != nil || remaining != nil; s.unsettled {
		p.Found = append(p.Found, Damage{s.name(), s.cause, found})
	}
	if remaining != nil {
		p.Remaining = append(p.Remaining, Damage{s.name(), s.cause, summarize(remaining)})
	}
}

// judgeSources notes which copies are wrong about the record at seq, or cannot be judged.
func (p *Plan) judgeSources(seq int64, at *slot) {
	for _, o := range p.offers[seq] {
		for _, i := range o.sources {
			switch source := &p.Sources[i]; {
			case at.hash != nil && *at.hash != o.Hash:
				source.Refused = extend(source.Refused, seq)
			case at.line == nil:
				source.Unproven = extend(source.Unproven, seq)
			}
		}
	}
}

// extend adds seq to ranges, which it must not come before.
func extend(ranges []record.Range, seq int64) []record.Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].Last+1 >= seq {
		ranges[last].Last = seq
		return ranges
	}
	return append(ranges, record.Range{First: seq, Last: seq})
}

// summarize joins the last of very many ranges into one, so that they fit in a record.
func summarize(ranges []record.Range) []record.Range {
	const maxRanges = 100
	if len(ranges) <= maxRanges {
		return ranges
	}
	return append(slices.Clone(ranges[:maxRanges-1]), record.Range{First: ranges[maxRanges-1].First, Last: ranges[len(ranges)-1].Last})
}
