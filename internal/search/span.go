package search

import (
	"math"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
)

// An Interval includes both its ends.
type Interval struct{ Low, High int64 }

var unbounded = Interval{math.MinInt64, math.MaxInt64}

func (i Interval) overlaps(other Interval) bool { return i.Low <= other.High && other.Low <= i.High }

func (p Period) interval() Interval {
	i := unbounded
	if !p.Since.IsZero() {
		i.Low = p.Since.UnixMicro()
	}
	if !p.Until.IsZero() {
		i.High = p.Until.UnixMicro()
	}
	return i
}

// A Span bounds the seq, ts and recorded_at of some records. Times are in Unix microseconds.
type Span struct{ Seqs, Happened, Recorded Interval }

// SpanThrough returns the span of records of which it is only known that they had been recorded
// by a time, which may be zero. Like [Logs.Pruned], it takes it that none was dated later.
func SpanThrough(seqs Interval, through time.Time) Span {
	times := Period{Until: through}.interval()
	return Span{seqs, times, times}
}

// CanMatch reports false if r's bounds, or its terms on seq and times, rule out the whole span.
func (s Span) CanMatch(r Request) bool {
	if r.From > 0 && s.Seqs.High < r.From || r.Before > 0 && s.Seqs.Low >= r.Before ||
		!s.Happened.overlaps(r.Happened.interval()) || !s.Recorded.overlaps(r.Recorded.interval()) {
		return false
	}
	return filter.No != r.Filter.Decide(func(term *filter.Term) filter.Answer {
		low, high, bounded := term.Bounds()
		if !bounded {
			return filter.Unsure
		}
		values := s.Happened
		switch term.Path[0] {
		case "seq":
			values = s.Seqs
		case "recorded_at":
			values = s.Recorded
		}
		if !values.overlaps(Interval{low, high}) {
			return filter.No
		}
		return filter.Unsure
	})
}
