package delivery

import (
	"slices"
	"sort"

	"github.com/auditseal/auditseal/sink"
)

// maxRanges bounds a position's size. Beyond it the oldest ranges are joined.
const maxRanges = 1000

// Ranges is a set of seqs, as ranges that are in order and do not touch. Its
// methods return new slices.
type Ranges []sink.Range

func (rs Ranges) with(r sink.Range) Ranges {
	rs = rs.without(r)
	at := sort.Search(len(rs), func(i int) bool { return rs[i].First > r.First })
	var joined Ranges
	for i, next := range slices.Insert(rs, at, r) {
		if last := len(joined) - 1; last >= 0 && (joined[last].Last+1 == next.First || i == 1 && len(rs) >= maxRanges) {
			joined[last].Last = next.Last
		} else {
			joined = append(joined, next)
		}
	}
	return joined
}

func (rs Ranges) without(cut sink.Range) (left Ranges) {
	for _, r := range rs {
		if r.First < cut.First {
			left = append(left, sink.Range{First: r.First, Last: min(r.Last, cut.First-1)})
		}
		if r.Last > cut.Last {
			left = append(left, sink.Range{First: max(r.First, cut.Last+1), Last: r.Last})
		}
	}
	return left
}

func (rs Ranges) has(seq int64) bool {
	at := sort.Search(len(rs), func(i int) bool { return rs[i].Last >= seq })
	return at < len(rs) && rs[at].First <= seq
}
