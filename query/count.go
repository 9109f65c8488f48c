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
	// Times asks for each group's First and Last.
	Times bool
	// NewSince, if set, keeps only the groups that have no earlier match. It implies Times,
	// and needs By and no Bucket.
	NewSince time.Time
}

// A Group is the records that have a value and a bucket in common.
type Group struct {
	Start time.Time // of the bucket, in UTC or the query's Location
	// Value is the text of a string, or else JSON. Values that are stored
	// encrypted count as "[PROTECTED]", unless the query reveals them.
	Value  string
	Absent bool // the records have no such value
	Count  int64
	// First and Last say when the earliest and the latest event happened, if that was asked for.
	First, Last time.Time

	combined *[]*string // a pointer keeps Group comparable
}

// Values returns the group's value at each path of [Reader.CountBy], with nil where the records
// have none. Value and Absent are about the first path.
func (g Group) Values() []*string {
	if g.combined != nil {
		return *g.combined
	}
	return search.Group{Value: g.Value, Absent: g.Absent}.Values()
}

// Count yields the groups of the records that q selects: by bucket, and then
// largest first. Without Top, several hundred thousand groups come in several
// runs of that order, so that memory stays flat.
//
// Where it meets damage, Count yields an error and goes on with the rest.
func (r *Reader) Count(ctx context.Context, q Query, g Grouping) iter.Seq2[Group, error] {
	return r.CountBy(ctx, q, g)
}

// CountBy is Count with a group for each combination of the values at several paths: g.By if
// it is set, and then paths.
func (r *Reader) CountBy(ctx context.Context, q Query, g Grouping, paths ...string) iter.Seq2[Group, error] {
	return func(yield func(Group, error) bool) {
		request, err := r.request(q)
		grouping := search.Grouping{Bucket: g.Bucket, Zone: q.Location, Top: g.Top, Times: g.Times, NewSince: g.NewSince}
		if err == nil {
			err = addPaths(&grouping, g.By, paths)
		}
		if err != nil {
			yield(Group{}, err)
			return
		}
		for found, err := range r.logs.Count(ctx, request, grouping) {
			group := Group{Start: found.Start, Value: found.Value, Absent: found.Absent, Count: found.Count, First: found.First, Last: found.Last}
			if err == nil && len(grouping.ThenBy) > 0 {
				group.combined = new(found.Values())
			}
			if !yield(group, err) {
				return
			}
		}
	}
}

func addPaths(grouping *search.Grouping, first string, texts []string) error {
	if first != "" {
		texts = append([]string{first}, texts...)
	}
	for _, text := range texts {
		path, err := field.ParseRecordPath(text)
		if err != nil {
			return err
		}
		grouping.AddPath(path)
	}
	return nil
}
