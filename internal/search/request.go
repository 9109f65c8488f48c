package search

import (
	"cmp"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/util/units"
)

// Bounds are the ends of a request's periods, as a person typed them.
type Bounds struct {
	Since, Until, RecordedSince, RecordedUntil string
	// Timezone is the zone of days, and of times that name none. Empty means UTC.
	Timezone string `json:",omitempty"`
}

// A BoundError says which bound cannot be used.
type BoundError struct {
	Name string // such as recorded_since
	Err  error
}

func (e *BoundError) Error() string { return e.Name + ": " + e.Err.Error() }

// NewRequest parses search terms and time bounds. Relative bounds, such as 7d, count back from
// now. The error is a [*filter.Error] or a [*BoundError].
func NewRequest(text string, bounds Bounds, now time.Time) (r Request, err error) {
	if r.Zone, err = units.ParseZone(bounds.Timezone); err != nil {
		return r, &BoundError{"timezone", err}
	}
	zone := cmp.Or(r.Zone, time.UTC)
	if r.Filter, err = filter.ParseIn(text, filter.Context{Location: zone, Now: now}); err != nil {
		return r, err
	}
	if r.Happened, err = parsePeriod("", bounds.Since, bounds.Until, now, zone); err != nil {
		return r, err
	}
	r.Recorded, err = parsePeriod("recorded_", bounds.RecordedSince, bounds.RecordedUntil, now, zone)
	return r, err
}

func parsePeriod(prefix, since, until string, now time.Time, zone *time.Location) (p Period, err error) {
	if p.Since, err = units.ParseSinceIn(since, now, zone); err != nil {
		return p, &BoundError{prefix + "since", err}
	}
	if p.Until, err = units.ParseUntilIn(until, now, zone); err != nil {
		return p, &BoundError{prefix + "until", err}
	}
	if !p.Until.IsZero() && p.Until.Before(p.Since) {
		return p, &BoundError{prefix + "until", errors.New("the period ends before it starts; swap its ends")}
	}
	return p, nil
}

// ParseNewSince reads a [Grouping.NewSince] for r. It refuses one that leaves no earlier records
// to compare with, since every group would then pass for new.
func (r Request) ParseNewSince(text string, now time.Time) (time.Time, error) {
	t, err := units.ParseSinceIn(text, now, cmp.Or(r.Zone, time.UTC))
	// Two bounds such as 7d are read a moment apart.
	if since := r.Happened.Since; err == nil && !t.IsZero() && !since.IsZero() && t.Sub(since) < time.Second {
		err = errors.New("the search starts no earlier than this, so everything would be new; start it earlier, or leave out its start")
	}
	return t, err
}
