package search

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// ProtectedValue is the group of the values that are stored encrypted.
const ProtectedValue = "[PROTECTED]"

// A Grouping says how to count. The zero Grouping gives one group, the total.
type Grouping struct {
	// Path, if not nil, makes a group for each value there. A record counts
	// once for each distinct element of an array.
	Path field.Path
	// ThenBy are further paths. Each combination of their values and Path's makes a group.
	ThenBy []field.Path
	// Bucket, if not 0, makes a group for each such period of ts since 1970, in UTC.
	Bucket time.Duration
	// Zone, if not nil, makes buckets follow its calendar: days run from midnight to midnight,
	// and weeks start on Monday.
	Zone *time.Location
	// Fit, if not 0, chooses the bucket in place of Bucket: the shortest round period that covers
	// all the matches in at most Fit buckets. Top is then ignored.
	Fit int
	// Top, if not 0, keeps only that many groups, the largest.
	Top int
	// Times asks for each group's First and Last, which costs reading the time of every match.
	Times bool
	// NewSince, if not zero, keeps only the groups that have no earlier match. It implies Times.
	NewSince time.Time
}

// maxPaths is how many paths one grouping may combine.
const maxPaths = 8

// AddPath makes the groups finer by one more path.
func (g *Grouping) AddPath(path field.Path) {
	if g.Path == nil {
		g.Path = path
	} else {
		g.ThenBy = append(g.ThenBy, path)
	}
}

// Paths returns all the paths that are grouped by.
func (g Grouping) Paths() []field.Path {
	if g.Path == nil {
		return nil
	}
	return append([]field.Path{g.Path}, g.ThenBy...)
}

// Check reports a grouping that cannot be counted.
func (g Grouping) Check() error {
	switch {
	case g.Bucket < 0 || g.Bucket%time.Microsecond != 0 || g.Top < 0:
		return errors.New("a bucket must be a whole number of microseconds, and neither it nor the top negative")
	case len(g.ThenBy) >= maxPaths:
		return fmt.Errorf("a count can combine %d paths at most", maxPaths)
	case g.Path == nil && len(g.ThenBy) > 0:
		return errors.New("a further path to count by needs a first one")
	case !g.NewSince.IsZero() && (g.Path == nil || g.Bucket > 0 || g.Fit > 0):
		return errors.New("to find what is new, count by a path such as principal, and without a bucket")
	}
	return nil
}

// A Group is the records that have a value and a bucket in common.
type Group struct {
	Grouping int           // its position among those asked for
	Start    time.Time     // of the bucket
	Width    time.Duration // of the bucket, if Fit chose it
	Value    string        // at the first path: the text of a string, or else JSON
	Absent   bool          // the records have no value at the first path
	Count    int64
	// First and Last are the earliest and the latest ts, if the grouping asked for them.
	First, Last time.Time

	combination string // of the values at several paths, from appendPart
}

// Values returns the group's value at each of its grouping's paths, with nil where the
// records have none. The grouping must have a path.
func (g Group) Values() []*string {
	switch {
	case g.combination != "":
		return splitCombination(g.combination)
	case g.Absent:
		return []*string{nil}
	}
	return []*string{new(g.Value)}
}

// Count yields the groups of the records that meet r, exactly, for all
// groupings in one pass. Those of one grouping come by bucket, then largest
// first. So that memory stays flat, a grouping with very many groups takes
// more passes, and without Top it comes in several runs of that order.
//
// After an error for which [segment.IsDamage] holds it goes on.
func (s Source) Count(ctx context.Context, r Request, groupings ...Grouping) iter.Seq2[Group, error] {
	return Logs{s}.Count(ctx, r, groupings...)
}

// Count is [Source.Count] in all the logs.
func (l Logs) Count(ctx context.Context, r Request, groupings ...Grouping) iter.Seq2[Group, error] {
	return func(yield func(Group, error) bool) {
		if err := l.count(ctx, r, groupings, maxTallyBytes, yield); err != nil && !errors.Is(err, errStopped) {
			yield(Group{}, err)
		}
	}
}

// count makes passes over the logs until every grouping is finished. Each may use maxBytes in
// a pass.
func (l Logs) count(ctx context.Context, r Request, groupings []Grouping, maxBytes int, yield func(Group, error) bool) error {
	c := counter{reveal: r.Reveal}
	r.Reveal, r.Reverse = false, false // only what is grouped by needs revealing
	for i, grouping := range groupings {
		if err := grouping.Check(); err != nil {
			return err
		}
		c.tallies = append(c.tallies, newTally(i, grouping, maxBytes))
	}
	logs, err := l.snapshots() // once, so that every pass sees the same records or fails
	if err != nil {
		return err
	}
	for pass := 0; len(c.tallies) > 0; pass++ {
		for _, s := range logs {
			run := s.newScan(ctx, r, s.extent, func(hit Hit, damage error) bool {
				c.addKeys(hit.Line)
				return damage == nil || pass > 0 || yield(Group{}, damage)
			})
			c.protected, c.matcher, run.extract = s.Protected, run.matcher, c.appendKeys
			run.rowsToRead, run.plansAhead = c.addColumns, false
			if err := run.run(s.listing); err != nil {
				return err
			}
		}
		for _, t := range c.tallies {
			for group := range t.endPass() {
				if !yield(group, nil) {
					return errStopped
				}
			}
		}
		c.tallies = slices.DeleteFunc(c.tallies, func(t *tally) bool { return t.finished })
	}
	return nil
}
