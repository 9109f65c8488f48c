package query

import (
	"context"
	"iter"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/search"
)

// A Grouping says how to count. The zero Grouping gives one group, the total.
type Grouping struct {
	// By, if set, is a path such as "principal". Each value there makes a group.
	By string
	// Bucket, if set, makes a group for each such period, by when events happened.
	Bucket time.Duration
	// Top, if set, keeps only that many groups, the largest.
	Top int
}

// A Group is the records that have a value and a bucket in common.
type Group struct {
	Start time.Time // of the bucket, in UTC
	// Value is the text of a string, or else JSON. Values that are stored
	// encrypted count as "[PROTECTED]", unless the query reveals them.
	Value  string
	Absent bool // the records have no such value
	Count  int64
}

// Count yields the groups of the records that q selects: by bucket, and then
// largest first. Without Top, several hundred thousand groups come in several
// runs of that order, so that memory stays flat.
//
// Where it meets damage, Count yields an error and goes on with the rest.
func (r *Reader) Count(ctx context.Context, q Query, g Grouping) iter.Seq2[Group, error] {
	return func(yield func(Group, error) bool) {
		grouping := search.Grouping{Bucket: g.Bucket, Top: g.Top}
		request, err := q.request()
		if err == nil && g.By != "" {
			grouping.Path, err = field.ParseRecordPath(g.By)
		}
		if err != nil {
			yield(Group{}, err)
			return
		}
		for group, err := range r.source.Count(ctx, request, grouping) {
			if !yield(Group{Start: group.Start, Value: group.Value, Absent: group.Absent, Count: group.Count}, err) {
				return
			}
		}
	}
}
