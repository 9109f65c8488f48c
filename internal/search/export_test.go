package search

import (
	"context"
	"iter"
)

// CountInMemory is Count with a limit on the memory of each grouping.
func (s Source) CountInMemory(ctx context.Context, r Request, maxBytes int, groupings ...Grouping) iter.Seq2[Group, error] {
	return func(yield func(Group, error) bool) {
		if err := (Logs{s}).count(ctx, r, groupings, maxBytes, yield); err != nil {
			yield(Group{}, err)
		}
	}
}
