package retention

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Gate decides whether something may be destroyed in one log. Pruning, the
// finishing of a pruning, a mirror's pruning and erasure all ask it.
type Gate struct {
	Log    *folder.Snapshot
	Source search.Source // the same log, with the keys to its protected values if they are here
	Policy *policy.State
	// Own is the folder that has the holds' exact terms. It is the log's, unless that is a mirror.
	Own fs.FS
}

// A Target is what is to be destroyed: either closed segments, or a person's keys.
type Target struct {
	Segments []folder.Range // oldest first
	// Visit, if set, sees each record of the segments that is not held. It may return a [*KeepError].
	Visit func(*folder.Row) error

	Pseudonyms []string
	Person     *privacy.Subject // whose they are, if that is known
}

// A KeepError says why something must stay.
type KeepError struct {
	// Seq is the first record that must stay. The segments before its own may go.
	Seq    int64
	Reason string
	// Hold is set if a hold certainly covers the record. Otherwise the gate is
	// unsure, and an operator has something to fix.
	Hold *system.Hold
}

func (e *KeepError) Error() string { return e.Reason }

// Permit returns nil only if the policy state is certain, every record that the
// target affects is verified, and no hold covers one or might. Otherwise the
// error is a [*KeepError], or says why the log could not be read.
func (g *Gate) Permit(ctx context.Context, target Target) error {
	if g.Policy.Doubt != nil {
		return &KeepError{Reason: g.Policy.Doubt.Error()}
	}
	holds := make([]*hold, len(g.Policy.Holds))
	for i, placed := range g.Policy.Holds {
		var err error
		if holds[i], err = openHold(g.Own, placed, g.Source, g.Log.Extent); err != nil {
			return err
		}
	}
	if keys := g.Source.Protected.Keys; keys != nil && len(holds) > 0 {
		if err := keys.Refresh(); err != nil {
			return err
		}
	}
	for _, records := range target.Segments {
		if err := g.permitSegment(ctx, holds, records, target.Visit); err != nil {
			return err
		}
	}
	if len(target.Pseudonyms) == 0 || len(holds) == 0 {
		return nil
	}
	return g.permitKeys(ctx, holds, target)
}

// checkHolds returns a [*KeepError] if a hold covers a record, or might.
func checkHolds(holds []*hold, row *folder.Row) (err error) {
	for _, h := range holds {
		switch answer := h.covers(&row.Ends); {
		case answer == privacy.Yes:
			return &KeepError{Seq: row.Seq, Reason: fmt.Sprintf("the hold %s covers seq %d", h.Name, row.Seq), Hold: &h.Hold}
		case answer == privacy.No:
		case h.unconfirmed != nil:
			err = &KeepError{Seq: row.Seq, Reason: fmt.Sprintf("the hold %s covers everything, since %v; restore that file, or place the hold again under another name and lift this one", h.Name, h.unconfirmed)}
		default:
			err = &KeepError{Seq: row.Seq, Reason: fmt.Sprintf("the hold %s may cover seq %d, whose hidden values cannot be compared with its terms; "+
				"restore the key in private/ if one is damaged, or place a hold with exact values under another name and lift this one", h.Name, row.Seq)}
		}
	}
	return err
}

func (g *Gate) permitSegment(ctx context.Context, holds []*hold, records folder.Range, visit func(*folder.Row) error) error {
	unverified, err := g.scan(ctx, records, func(row *folder.Row) error {
		if err := checkHolds(holds, row); err != nil || visit == nil {
			return err
		}
		return visit(row)
	})
	if err != nil {
		return err
	}
	if len(unverified) == 0 && g.Policy.IsLost(records) { // its damage is on the record, and an operator has given it up
		return nil
	}
	var what string
	if len(unverified) > 0 {
		what = unverified[0].String() + " cannot be verified"
	} else if err := segment.CheckOrder(g.Log.FS, records.First, records.End); segment.IsDamage(err) {
		what = err.Error() // a scan passes over lines that are no records, and pruning must not bury those either
	} else {
		return err
	}
	if records.End <= g.Policy.Pruned.FirstSeq {
		return &KeepError{Seq: records.First, Reason: what + "; that segment was pruned before and has been copied back in, so move it out of " + segment.Dir + "/"}
	}
	return damaged(records.First, what)
}

func damaged(seq int64, what string) *KeepError {
	return &KeepError{Seq: seq, Reason: what + "; `auditseal repair` shows the damage, and how to go on"}
}

// permitKeys looks for a held record that needs the keys. The index may only show that there is
// none. A refusal comes from reading every record, as does the answer after any doubt.
func (g *Gate) permitKeys(ctx context.Context, holds []*hold, target Target) error {
	check := func(row *folder.Row) error {
		if !slices.ContainsFunc(target.Pseudonyms, func(p string) bool { return bytes.Contains(row.Line, []byte(p)) }) {
			return nil
		}
		return checkHolds(holds, row)
	}
	if !slices.ContainsFunc(holds, func(h *hold) bool { return g.candidates(ctx, h, check) != nil }) {
		return nil
	}
	unverified, err := g.scanKept(ctx, check)
	if err != nil {
		return err
	}
	for _, r := range unverified {
		for _, h := range holds {
			if target.Person == nil || h.mayCover(*target.Person, g.Source, g.Policy.EverProtectBy) {
				return damaged(r.First, fmt.Sprintf("%s cannot be verified, and the hold %s may cover this person there", r, h.Name))
			}
		}
	}
	return nil
}

// scan visits the records in a range, and returns those that cannot be verified and
// that no operator has given up. A recorded loss excuses only itself, and the readable
// records just before it, whose signature it took.
func (g *Gate) scan(ctx context.Context, records folder.Range, visit func(*folder.Row) error) (left []folder.Range, _ error) {
	var read []folder.Range
	unverified, err := g.Log.Scan(ctx, records, func(row *folder.Row) error {
		if last := len(read) - 1; last >= 0 && read[last].End == row.Seq {
			read[last].End++
		} else {
			read = append(read, folder.Range{First: row.Seq, End: row.Seq + 1})
		}
		return visit(row)
	})
	for _, r := range unverified {
		if firstKept := g.Policy.Pruned.FirstSeq; r.Has(firstKept) && r.First < firstKept {
			left, r.First = append(left, folder.Range{First: r.First, End: firstKept}), firstKept
		}
		for part, ok := g.Policy.Unaccounted(r); ok; part, ok = g.Policy.Unaccounted(folder.Range{First: part.End, End: r.End}) {
			readable := slices.ContainsFunc(read, func(seen folder.Range) bool { return seen.Has(part.First) && part.End <= seen.End })
			if lossFollows := part.End < r.End; !readable || !lossFollows {
				left = append(left, part)
			}
		}
	}
	return left, err
}

// scanKept visits every record in the folder, old ones that were copied back in
// too. It returns the ranges that should be there, and cannot be verified.
func (g *Gate) scanKept(ctx context.Context, visit func(*folder.Row) error) ([]folder.Range, error) {
	unverified, err := g.scan(ctx, folder.Range{End: g.Log.Extent.End}, visit)
	return slices.DeleteFunc(unverified, func(r folder.Range) bool { return r.End <= g.Policy.Pruned.FirstSeq }), err
}
