package search

import (
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Pruning says that a log's oldest records are gone, and so were not searched.
type Pruning struct {
	Log       string
	FirstKept int64
	// Through is a time by which all of them had been recorded. It is zero if that is not known.
	Through time.Time
}

// Pruned returns the prunings that r reaches into. Only the time of recording is known of
// pruned records, so a bound on ts takes it that none was dated later than that.
func (l Logs) Pruned(r Request) (reached []Pruning, err error) {
	for _, s := range l {
		listing, err := segment.List(s.FS)
		if err != nil {
			return nil, err
		}
		if s.IsAllPruned() {
			listing.Segments = []segment.Info{{First: s.Predecessor.End()}}
		}
		if r.From >= listing.First() {
			continue
		}
		through, pruned, err := s.prunedThrough(listing)
		if err != nil {
			return nil, err
		}
		if p := (Pruning{s.Log, listing.First(), through}); pruned && p.reachedBy(r) {
			reached = append(reached, p)
		}
	}
	return reached, nil
}

// reachedBy reports false if r's bounds, or its terms on seq and times, rule out every pruned record.
func (p Pruning) reachedBy(r Request) bool {
	after := func(t time.Time) bool { return !p.Through.IsZero() && t.After(p.Through) }
	return !after(r.Happened.Since) && !after(r.Recorded.Since) && filter.No != r.Filter.Decide(func(term *filter.Term) filter.Answer {
		switch low, _, bounded := term.Bounds(); {
		case !bounded:
		case term.Path[0] == "seq" && low >= p.FirstKept, term.Path[0] != "seq" && !p.Through.IsZero() && low > p.Through.UnixMicro():
			return filter.No
		}
		return filter.Unsure
	})
}

// prunedThrough returns a time by which the records before the listing had been recorded. If
// nothing accounts for them, they were not pruned, and the search reports them as missing.
func (s Source) prunedThrough(listing segment.Listing) (through time.Time, pruned bool, err error) {
	if p := s.Predecessor; p != nil {
		return p.Pruned.ThroughTime(), p.Pruned.FirstSeq >= listing.First(), nil
	}
	if s.Trimmed {
		extent, _, err := s.Extent()
		if err != nil {
			return through, false, err
		}
		cursor := segment.NewCursor(s.FS)
		defer cursor.Close()
		oldest, _ := cursor.Line(listing.First(), extent) // it may just have gone too
		return line.ParseTime(jsonx.Value(oldest).Get("recorded_at").Bytes()), true, nil
	}
	stored, err := folder.CopiedPruning(s.FS, listing.First())
	if stored == nil && err == nil {
		stored, err = folder.ScanForPruning(s.FS, listing)
	}
	record, _ := system.Read[system.Pruned](stored) // what cannot be read accounts for nothing
	return record.ThroughTime(), record.FirstSeq >= listing.First(), err
}
