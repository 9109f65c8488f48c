package search

import (
	"bytes"
	"iter"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Merge joins the hits of several logs by their clocks. Each input must already
// be in that order. Errors are passed on as they come, and only damage lets it go on.
func Merge(each []iter.Seq2[Hit, error], reverse bool) iter.Seq2[Hit, error] {
	if len(each) == 1 {
		return each[0] // which saves a switch of coroutines for every hit
	}
	return func(yield func(Hit, error) bool) {
		var heads []*head
		for _, hits := range each {
			pull, stop := iter.Pull2(hits)
			defer stop()
			h := &head{pull: pull}
			if !h.advance(yield) {
				return
			}
			heads = append(heads, h)
		}
		for {
			heads = slices.DeleteFunc(heads, func(h *head) bool { return h.ended })
			if len(heads) == 0 {
				return
			}
			first := slices.MinFunc(heads, func(a, b *head) int {
				if reverse {
					a, b = b, a
				}
				return compareHits(a.Hit, b.Hit)
			})
			if !yield(first.Hit, nil) || !first.advance(yield) {
				return
			}
		}
	}
}

// A head is the next hit of one input to [Merge].
type head struct {
	Hit
	pull  func() (Hit, error, bool)
	ended bool
}

// advance moves to the input's next hit, and yields the errors on the way.
// It reports whether the merge may go on.
func (h *head) advance(yield func(Hit, error) bool) bool {
	for {
		hit, err, more := h.pull()
		if err == nil {
			h.Hit, h.ended = hit, !more
			return true
		}
		if !yield(Hit{}, err) || !segment.IsDamage(err) {
			return false
		}
	}
}

// compareHits orders by clock, and then by log id, so that every node gives the same order.
func compareHits(a, b Hit) int {
	if order := bytes.Compare(line.ClockOf(a.Line), line.ClockOf(b.Line)); order != 0 {
		return order
	}
	return strings.Compare(a.Log, b.Log)
}
