package search

import (
	"context"
	"errors"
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
	// Bucket, if not 0, makes a group for each such period of ts since 1970, in UTC.
	Bucket time.Duration
	// Fit, if not 0, chooses the bucket in place of Bucket: the shortest round period that covers
	// all the matches in at most Fit buckets. Top is then ignored.
	Fit int
	// Top, if not 0, keeps only that many groups, the largest.
	Top int
}

// A Group is the records that have a value and a bucket in common.
type Group struct {
	Grouping int           // its position among those asked for
	Start    time.Time     // of the bucket
	Width    time.Duration // of the bucket, if Fit chose it
	Value    string        // the text of a string, or else JSON
	Absent   bool          // the records have no value at the path
	Count    int64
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
		if grouping.Bucket < 0 || grouping.Bucket%time.Microsecond != 0 || grouping.Top < 0 {
			return errors.New("a bucket must be a whole number of microseconds, and neither it nor the top negative")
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
			if c.canUseColumns() {
				run.rowsToRead = c.addColumns
			}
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
