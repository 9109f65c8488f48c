package search

import (
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/util/units"
)

// Bounds are the ends of a request's periods, as a person typed them.
type Bounds struct {
	Since, Until, RecordedSince, RecordedUntil string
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
	if r.Filter, err = filter.Parse(text); err != nil {
		return r, err
	}
	if r.Happened, err = parsePeriod("", bounds.Since, bounds.Until, now); err != nil {
		return r, err
	}
	r.Recorded, err = parsePeriod("recorded_", bounds.RecordedSince, bounds.RecordedUntil, now)
	return r, err
}

func parsePeriod(prefix, since, until string, now time.Time) (p Period, err error) {
	if p.Since, err = units.ParseSince(since, now); err != nil {
		return p, &BoundError{prefix + "since", err}
	}
	if p.Until, err = units.ParseUntil(until, now); err != nil {
		return p, &BoundError{prefix + "until", err}
	}
	if !p.Until.IsZero() && p.Until.Before(p.Since) {
		return p, &BoundError{prefix + "until", errors.New("the period ends before it starts; swap its ends")}
	}
	return p, nil
}
