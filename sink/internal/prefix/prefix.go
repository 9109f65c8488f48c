// Package prefix lets a sink resume a batch that failed part of the way through.
// Otherwise a receiver that is too slow for a whole batch would never get further.
package prefix

import (
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
)

// A Prefix identifies the first messages of a batch. The zero Prefix is empty.
type Prefix struct {
	count       int
	first, last record.Hash
	replay      bool
}

// Of returns the prefix of count messages, or an empty one if count is out of range.
func Of(batch []sink.Message, count int) Prefix {
	if count <= 0 || count > len(batch) {
		return Prefix{}
	}
	return Prefix{count, batch[0].Hash, batch[count-1].Hash, batch[0].Replay}
}

// CountIn returns how many messages of batch to skip: the length of p if batch
// starts with it, and otherwise 0.
func (p Prefix) CountIn(batch []sink.Message) int {
	if p != Of(batch, p.count) {
		return 0
	}
	return p.count
}
