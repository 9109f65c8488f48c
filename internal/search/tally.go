package search

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/search/index"
)

const (
	// maxTallyBytes holds some 400,000 groups with short values.
	maxTallyBytes = 24 << 20
	// A group's key is its bucket, whether it has a value, and that value.
	keyPrefix = 8 + 1
)

func appendKey(dst []byte, start int64, value []byte) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(start))
	if value == nil {
		return append(dst, 0)
	}
	return append(append(dst, 1), value...)
}

// A partition is the keys whose hashes, under mask, equal bits. The zero partition is all
// keys.
type partition struct{ mask, bits uint64 }

// A tally counts the groups of one grouping. When they outgrow maxBytes, it splits its
// partition and leaves one half to a later pass over the log. So counts are exact, and memory
// is bounded.
type tally struct {
	Grouping
	position  int
	maxBytes  int
	seed      maphash.Seed
	partition partition
	pending   []partition
	table     countTable
	kept      []entry // if there is a Top, the largest of the passes so far
	finished  bool

	// width is Bucket, or what Fit has widened it to for the times from earliest to latest.
	width            time.Duration
	earliest, latest int64
}

type entry struct {
	key   []byte
	count int64
}

func (e entry) start() int64 { return int64(binary.BigEndian.Uint64(e.key)) }

// bySize puts the largest group first, and breaks ties by key.
func bySize(a, b entry) int {
	if a.count != b.count {
		return cmp.Compare(b.count, a.count)
	}
	return bytes.Compare(a.key, b.key)
}

func newTally(position int, grouping Grouping, maxBytes int) *tally {
	t := &tally{Grouping: grouping, position: position, maxBytes: maxBytes, seed: maphash.MakeSeed()}
	if t.Fit > 0 {
		t.Bucket, t.Top, t.earliest, t.latest = bucketWidths[0], 0, math.MaxInt64, math.MinInt64
	}
	t.width = t.Bucket
	if t.Path == nil && t.Bucket == 0 {
		t.add(appendKey(nil, 0, nil), 0) // there is a total even if nothing matches
	}
	return t
}

// add counts a key, which it may rewrite, and splits the partition if the table has grown too
// large.
func (t *tally) add(key []byte, count int64) {
	if t.Fit > 0 {
		t.fit(key)
	}
	t.addIfInPartition(key, count)
	for t.table.size() > t.maxBytes && t.table.length > max(t.Fit, 1) && t.partition.mask != math.MaxUint64 {
		bit := t.partition.mask + 1
		t.partition.mask |= bit
		t.pending = append(t.pending, partition{t.partition.mask, t.partition.bits | bit})
		whole := t.table
		t.table = countTable{}
		for key, count := range whole.all() {
			t.addIfInPartition(key, count)
		}
	}
}

func (t *tally) addIfInPartition(key []byte, count int64) {
	hash := maphash.Bytes(t.seed, key)
	partitionHash := hash
	if t.Fit > 0 { // its bucket may yet change, and its partition must not
		partitionHash = maphash.Bytes(t.seed, key[keyPrefix-1:])
	}
	if partitionHash&t.partition.mask == t.partition.bits {
		t.table.add(key, tagOf(hash), count)
	}
}

// tagOf takes the upper half of a hash, since partitions go by the lower bits.
func tagOf(hash uint64) uint32 { return uint32(hash >> 32) }

// addRows counts rows from a column. It sums by code for as long as rows stay in one bucket,
// so the table is touched once for each value, not for each row.
func (t *tally) addRows(rows index.Rows, column labelledColumn, times []int64) {
	var key []byte
	var bucket int64
	var seen []index.Code // the codes counted in this bucket
	counts := make([]int32, len(column.texts))
	flush := func() {
		var tags [64]uint32
		for codes := range slices.Chunk(seen, len(tags)) {
			for i, code := range codes {
				key = appendKey(key[:0], bucket, column.texts[code])
				tags[i] = tagOf(maphash.Bytes(t.seed, key))
			}
			t.table.prefetch(tags[:len(codes)])
			for _, code := range codes {
				key = appendKey(key[:0], bucket, column.texts[code])
				t.add(key, int64(counts[code]))
				counts[code] = 0
			}
		}
		seen = seen[:0]
	}
	for row := range rows.All() {
		if t.Bucket > 0 && (times[row] < bucket || times[row]-bucket >= t.width.Microseconds()) {
			flush()
			bucket = floorTo(times[row], t.width)
		}
		code := index.Absent
		if column.codes != nil {
			code = column.codes[row]
		}
		counts[code]++
		if counts[code] == 1 {
			seen = append(seen, code)
		}
	}
	flush()
}

// endPass yields the groups that are final, and turns to the next partition.
func (t *tally) endPass() iter.Seq[Group] {
	t.collect()
	t.table = countTable{}
	t.finished = len(t.pending) == 0
	if !t.finished {
		t.partition, t.pending = t.pending[len(t.pending)-1], t.pending[:len(t.pending)-1]
	}
	var final []entry
	if t.finished || t.Top == 0 {
		final, t.kept = t.kept, nil
	}
	slices.SortFunc(final, func(a, b entry) int {
		if order := cmp.Compare(a.start(), b.start()); order != 0 {
			return order
		}
		return bySize(a, b)
	})
	return func(yield func(Group) bool) {
		for _, e := range final {
			group := Group{Grouping: t.position, Value: string(e.key[keyPrefix:]), Absent: t.Path != nil && e.key[keyPrefix-1] == 0, Count: e.count}
			if t.Bucket > 0 {
				group.Start = time.UnixMicro(e.start()).UTC()
			}
			if t.Fit > 0 {
				group.Width = t.width
			}
			if !yield(group) {
				return
			}
		}
	}
}

// collect moves the table's entries to kept. With a Top, it keeps only that many, the largest.
func (t *tally) collect() {
	if t.Top == 0 {
		t.kept = make([]entry, 0, t.table.length)
		for key, count := range t.table.all() {
			t.kept = append(t.kept, entry{key, count})
		}
		return
	}
	var smallest entry
	trim := func() {
		slices.SortFunc(t.kept, bySize)
		if len(t.kept) >= t.Top {
			t.kept, smallest = t.kept[:t.Top], t.kept[t.Top-1]
		}
	}
	for key, count := range t.table.all() {
		if smallest.key == nil || bySize(entry{key, count}, smallest) < 0 {
			t.kept = append(t.kept, entry{bytes.Clone(key), count})
			if len(t.kept)/2 > t.Top {
				trim()
			}
		}
	}
	trim()
}
