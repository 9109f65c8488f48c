package folder

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Range is the records from First up to, but not including, End.
type Range struct{ First, End int64 }

func (r Range) String() string {
	if r.End == r.First+1 {
		return fmt.Sprint("seq ", r.First)
	}
	return fmt.Sprintf("seq %d to %d", r.First, r.End-1)
}

// Has reports whether seq lies in the range.
func (r Range) Has(seq int64) bool { return r.First <= seq && seq < r.End }

// checkEvery is about how many bytes a scan reads between two signature checks.
const checkEvery = 1 << 20

// Scan visits the readable records in a range, which must end on a signed one,
// and returns the parts of it that are missing or that no signature covers. What
// visit saw is verified only outside those.
//
// Unlike [Snapshot.Walk] it goes by the chain and the signatures, not by the
// tree. So it needs no record outside the range, and damage stays local.
func (s *Snapshot) Scan(ctx context.Context, want Range, visit func(*Row) error) (unverified []Range, err error) {
	listing, err := segment.List(s.FS)
	if err != nil {
		return nil, err
	}
	// The scan adds the rotations that it meets, since keys.jsonl may lag behind them.
	history := &keys.History{Public: s.History.Public, Handovers: slices.Clip(s.History.Handovers)}
	sc := scanner{want: want, visit: visit, reached: want.First, head: chain.Head{Log: history.Log, Keys: history, Next: -1}}
	for _, info := range listing.Segments[max(listing.Find(want.First), 0):] {
		if info.First >= min(want.End, s.Extent.End) {
			break
		}
		if err := sc.scanSegment(ctx, s, info); err != nil && !segment.IsDamage(err) && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	sc.checkRun(want.End)
	if sc.reached < want.End {
		sc.unverified = append(sc.unverified, Range{sc.reached, want.End})
	}
	return sc.unverified, nil
}

// A scanner cuts lines into runs that are chained, and checks one signature for each.
type scanner struct {
	want  Range
	visit func(*Row) error
	row   Row
	head  chain.Head

	runStart  int64  // the first seq of the run that no checked signature covers
	signed    []byte // the run's signed lines, each with its line feed
	unchecked int    // bytes since the last check

	reached    int64 // all before it is either verified or in unverified
	unverified []Range
}

func (sc *scanner) scanSegment(ctx context.Context, log *Snapshot, info segment.Info) error {
	file, err := segment.Open(log.FS, info)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Clip(log.Extent); err != nil {
		return err
	}
	first := 0
	if sc.want.First > info.First {
		first, _ = file.Find(sc.want.First) // after an error all of it is read
	}
	var block segment.Block
	for _, n := range file.Blocks(first) {
		if err := cmp.Or(ctx.Err(), file.Read(n, &block)); segment.IsDamage(err) {
			continue // the next line will not continue the run
		} else if err != nil {
			return err
		}
		for stored := range line.Each(block.Data) {
			if err := sc.add(stored); err != nil {
				return err
			}
		}
		if sc.head.Next == sc.want.End {
			break
		}
	}
	return nil
}

func (sc *scanner) add(stored []byte) error {
	row := &sc.row
	if !row.Scan(stored) || !sc.want.Has(row.Seq) {
		return nil
	}
	row.Hash = sha256.Sum256(stored)
	row.Leaf = tree.Leaf(&row.Hash)
	if faults := sc.head.Advance(&row.Ends, row.Hash); faults != 0 {
		limit := sc.want.End
		if !faults.Has(chain.WrongSeq) { // either of the two lines may be the wrong one
			limit = row.Seq - 1
		}
		sc.checkRun(limit)
		sc.runStart = row.Seq
	}
	sc.unchecked += len(stored)
	if row.Key != 0 {
		sc.signed = append(append(sc.signed, stored...), '\n')
		if sc.unchecked >= checkEvery || system.Is[system.Rotated](&row.Ends) {
			sc.checkRun(sc.want.End)
		}
		if system.Is[system.Rotated](&row.Ends) {
			_ = sc.head.Keys.Add(stored) // refused if it is known, or forged
		}
	}
	return sc.visit(row)
}

// checkRun marks the run as verified up to its last valid signature, but not from limit on.
func (sc *scanner) checkRun(limit int64) {
	var ends line.Ends
	for _, stored := range slices.Backward(slices.Collect(line.Each(sc.signed))) {
		if !ends.Scan(stored) || sc.head.Keys.Check(&ends) != nil {
			continue
		}
		if end := min(ends.Seq+1, limit); end > max(sc.reached, sc.runStart) {
			if sc.runStart > sc.reached {
				sc.unverified = append(sc.unverified, Range{sc.reached, sc.runStart})
			}
			sc.reached = end
		}
		break
	}
	sc.signed, sc.unchecked = sc.signed[:0], 0
}
