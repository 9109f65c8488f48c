package export

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/record"
)

// maxLeftOut bounds the ranges that one log's part names, so that they fit in a record and
// in an HTTP header. The last one takes in all that follow.
const maxLeftOut = 50

// passAroundDamage is the first pass over a log that cannot be walked from end to end.
// It selects from the records that the tree still proves, and notes the others.
func (e *Part) passAroundDamage(ctx context.Context) error {
	prunings, firstKept, err := e.log.Prunings()
	if err != nil {
		return err
	}
	var owed []record.Range // what was pruned but is here again, and all that was not pruned
	holes, err := e.log.Salvage(func(yield func(tree.Link, error) bool) {
		for link, err := range e.log.Links(ctx) {
			if err == nil && link.Seq < firstKept {
				owed = extend(owed, record.Range{First: link.Seq, Last: link.Seq})
			}
			if !yield(link, err) {
				return
			}
		}
	}, prunings)
	if err != nil {
		return err
	}
	owed = extend(owed, record.Range{First: firstKept, Last: e.log.Checkpoint.Size - 1})
	e.FirstKept = owed[len(owed)-1].First
	return e.log.WalkAround(ctx, holes, e.visit, func(hole tree.Node) error {
		seqs := hole.Range()
		for _, o := range owed {
			e.leaveOut(max(o.First, seqs.First), min(o.Last, seqs.Last))
		}
		return e.skipHole(hole)
	})
}

// extend appends r to ranges, as part of the last one if it follows that.
func extend(ranges []record.Range, r record.Range) []record.Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].Last+1 == r.First {
		ranges[last].Last = r.Last
		return ranges
	}
	return append(ranges, r)
}

// skipHole covers a hole with a gap. A verifier cannot meet the root that a key rotation
// inside it names, so the rows that only this rotation seals lack that proof.
func (e *Part) skipHole(hole tree.Node) error {
	seqs := hole.Range()
	e.interrupted = true
	for _, h := range e.log.History.Handovers {
		switch {
		case h.Seq == seqs.First:
			if err := e.reachRotation(); err != nil {
				return err
			}
		case h.Seq > seqs.First && h.Seq <= seqs.Last && e.Count > 0 && e.request.Format == Bundle:
			e.skippedRotations = append(e.skippedRotations, h.Seq)
			if e.unsealed != nil {
				e.Unsealed, e.unsealed = append(e.Unsealed, *e.unsealed), nil
			}
		}
	}
	if e.request.Format == Bundle {
		e.gaps.skip(hole)
	}
	return nil
}

// leaveOut notes the records from first to last, as far as the selection could reach them.
// Only a bound on seq rules a record out, since nothing else is known of it.
func (e *Part) leaveOut(first, last int64) {
	r := &e.request
	first = max(first, r.From)
	if r.Before > 0 {
		last = min(last, r.Before-1)
	}
	bounds := slices.DeleteFunc(slices.Clone(r.Filter), func(t filter.Term) bool { return !slices.Equal(t.Path, field.Path{"seq"}) })
	reaches := func(seq int64) bool { return bounds.Match(append(strconv.AppendInt([]byte(`{"seq":`), seq, 10), '}')) }
	for first <= last && !reaches(first) {
		first++
	}
	for first <= last && !reaches(last) {
		last--
	}
	switch {
	case first > last:
	case len(e.LeftOut) == maxLeftOut:
		e.LeftOut[maxLeftOut-1].Last = last
	default:
		e.LeftOut = extend(e.LeftOut, record.Range{First: first, Last: last})
	}
}

// LeftOut returns the records that the selection could reach, and that cannot be verified.
func (j *Job) LeftOut() (all []system.LeftOut) {
	for _, part := range j.Parts {
		all = append(all, part.leftOut()...)
	}
	return all
}

func (e *Part) leftOut() (all []system.LeftOut) {
	for _, seqs := range e.LeftOut {
		all = append(all, system.LeftOut{Log: e.Log(), FirstSeq: seqs.First, LastSeq: seqs.Last})
	}
	return all
}

// declare puts what is left out in a manifest. It is a caveat too, which a verifier shows
// even if it does not know left_out.
func declare(m *bundle.Manifest, leftOut []system.LeftOut) {
	m.LeftOut = leftOut
	for _, l := range leftOut {
		m.Behind = append(m.Behind, bundle.Caveat{Log: l.Log, Message: fmt.Sprintf("%s could not be verified, and was left out", l.Seqs())})
	}
}
