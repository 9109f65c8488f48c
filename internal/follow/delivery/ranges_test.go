package delivery

import (
	"math/rand/v2"
	"testing"

	"github.com/auditseal/auditseal/sink"
)

func TestRangesAgreeWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var ranges Ranges
	var set [64]bool
	for range 2000 {
		first := random.Int64N(60)
		r, add := sink.Range{First: first, Last: first + random.Int64N(4)}, random.IntN(2) == 0
		ranges = ranges.without(r)
		if add {
			ranges = ranges.with(r)
		}
		for seq := range int64(len(set)) {
			if r.First <= seq && seq <= r.Last {
				set[seq] = add
			}
			if ranges.has(seq) != set[seq] {
				t.Fatalf("%v is wrong about %d", ranges, seq)
			}
		}
	}
}

func TestRangesStayBoundedAndForgetNothing(t *testing.T) {
	var ranges Ranges
	for n := range int64(maxRanges + 50) {
		ranges = ranges.with(sink.Range{First: 2 * n, Last: 2 * n})
	}
	for n := range int64(maxRanges + 50) {
		if !ranges.has(2*n) || len(ranges) > maxRanges {
			t.Fatalf("%d ranges, which lack %d", len(ranges), 2*n)
		}
	}
}
