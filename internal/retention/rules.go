// Package retention decides what may be destroyed.
//
// [Gate.Permit] is the one check before any record or any person's key goes. It
// keeps whatever a legal hold covers, and whatever it is unsure of. A [Planner]
// applies the retention rules, waits for the log's followers, and asks the gate.
package retention

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	// minKeep is the age below which deleting records must be asked for twice.
	minKeep = 365 * units.Day
	// maxClockStep is the longest step of the clock that is believed. A longer
	// one cannot be told from a clock that leapt, so it does not count as age.
	maxClockStep = 90 * units.Day
)

// Rules say what to prune. A segment goes if any of them says so.
type Rules struct {
	Keep       time.Duration
	MaxFiles   int
	MaxSize    int64
	AllowShort bool
}

// Any reports whether there is a rule.
func (r Rules) Any() bool { return r.Keep > 0 || r.MaxFiles > 0 || r.MaxSize > 0 }

// Check refuses rules that could delete young records by accident.
func (r Rules) Check() error {
	switch {
	case r.Keep < 0 || r.MaxFiles < 0 || r.MaxSize < 0:
		return errors.New("retention: a rule is negative")
	case !r.AllowShort && (r.Keep > 0 && r.Keep < minKeep || r.MaxFiles > 0 || r.MaxSize > 0):
		return errors.New("retention: these rules can delete records under 365 days old; if you mean that, set allow_short")
	}
	return nil
}

// A Segment is a candidate for pruning.
type Segment struct {
	File    string    `json:"file"`
	First   int64     `json:"first_seq"`
	End     int64     `json:"end_seq"` // after its last
	Bytes   int64     `json:"bytes"`
	Through time.Time `json:"through"`
	Rule    string    `json:"rule"` // that lets it go

	since time.Time
}

// listSegments describes the segments up to the extent. Those before firstKept are
// leftovers: a pruning record accounts for them, but they are still, or again, there.
func (p *Planner) listSegments(fsys fs.FS, extent segment.Extent, firstKept int64, now time.Time) ([]Segment, error) {
	listing, err := segment.List(fsys)
	if err != nil {
		return nil, err
	}
	cursor := segment.NewCursor(fsys)
	defer cursor.Close()
	known := p.listed
	p.listed = make(map[int64]Segment)
	segments := make([]Segment, listing.Find(extent.End-1)+1)
	later := Segment{First: extent.End, since: now}
	for i := len(segments) - 1; i >= 0; i-- {
		info := listing.Segments[i]
		s := Segment{First: info.First, End: later.First}
		if s.First < firstKept { // the ones after it need not be there
			s.End = min(s.End, firstKept, segment.EndOf(fsys, info))
		}
		if known[s.First].End == s.End {
			s = known[s.First]
		} else if s.since, err = folder.RecordedAt(cursor, s.First, extent); err == nil {
			s.Through, err = folder.RecordedAt(cursor, s.End-1, extent)
		}
		switch {
		case err == nil:
			p.listed[s.First] = s
		case segment.IsDamage(err): // it counts as no older than the next one; the gate deals with the damage
			s.since, s.Through = later.since, later.since
		default:
			return nil, err
		}
		if s.Bytes, err = info.Size(fsys); err != nil {
			return nil, err
		}
		s.File = info.Name()
		segments[i], later = s, s
	}
	return segments, nil
}

// expired returns the oldest segments that the rules let go, and whether a
// step of the clock was not believed. The newest segment always stays.
func (p *Planner) expired(segments []Segment, now time.Time) (_ []Segment, doubted bool) {
	ages, later, age, bytes := make([]time.Duration, len(segments)), now, time.Duration(0), int64(0)
	step := func(to time.Time) {
		if passed := later.Sub(to); p.TrustClock || passed.Abs() <= maxClockStep {
			age += passed
		}
		later = to
	}
	for i := len(segments) - 1; i >= 0; i-- {
		step(segments[i].Through)
		ages[i], bytes = age, bytes+segments[i].Bytes
		step(segments[i].since)
	}
	for i := range len(segments) - 1 {
		switch s, r := &segments[i], p.Rules; {
		case s.End <= p.Interrupted:
			s.Rule = "interrupted"
		case r.Keep > 0 && ages[i] >= r.Keep:
			s.Rule = "keep=" + units.FormatDuration(r.Keep)
		case r.MaxFiles > 0 && len(segments)-i > r.MaxFiles:
			s.Rule = fmt.Sprint("max_files=", r.MaxFiles)
		case r.MaxSize > 0 && bytes > r.MaxSize:
			s.Rule = fmt.Sprint("max_size=", r.MaxSize)
		default:
			return segments[:i], r.Keep > 0 && now.Sub(s.Through) >= r.Keep
		}
		bytes -= segments[i].Bytes
	}
	return segments[:max(len(segments)-1, 0)], false
}
