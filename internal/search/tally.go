package search

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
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
	paths     []field.Path
	position  int
	maxBytes  int
	seed      maphash.Seed
	partition partition
	pending   []partition
	table     countTable
	kept      []entry // if there is a Top, the largest of the passes so far
	finished  bool
	key       []byte // scratch space for addCodes

	// width is Bucket, or what Fit has widened it to for the times from earliest to latest.
	width            time.Duration
	earliest, latest int64
}

type entry struct {
	key []byte
	summary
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
	t := &tally{Grouping: grouping, paths: grouping.Paths(), position: position, maxBytes: maxBytes, seed: maphash.MakeSeed()}
	if t.Fit > 0 {
		t.Bucket, t.Top, t.earliest, t.latest = bucketWidths[0], 0, math.MaxInt64, math.MinInt64
	}
	t.width, t.Times = t.Bucket, t.Times || !t.NewSince.IsZero()
	t.table.timed = t.Times
	if t.Path == nil && t.Bucket == 0 {
		t.add(appendKey(nil, 0, nil), summary{0, math.MaxInt64, math.MinInt64}) // there is a total even if nothing matches
	}
	return t
}

// takeTable returns the table, and leaves an empty one in its place.
func (t *tally) takeTable() countTable {
	taken := t.table
	t.table = countTable{timed: t.Times}
	return taken
}

// add counts a key, which it may rewrite, and splits the partition if the table has grown too
// large.
func (t *tally) add(key []byte, more summary) {
	if t.Fit > 0 {
		t.fit(key)
	}
	t.addIfInPartition(key, more)
	for t.table.size() > t.maxBytes && t.table.length > max(t.Fit, 1) && t.partition.mask != math.MaxUint64 {
		bit := t.partition.mask + 1
		t.partition.mask |= bit
		t.pending = append(t.pending, partition{t.partition.mask, t.partition.bits | bit})
		whole := t.takeTable()
		for key, sum := range whole.all() {
			t.addIfInPartition(key, sum)
		}
	}
}

func (t *tally) addIfInPartition(key []byte, more summary) {
	hash := maphash.Bytes(t.seed, key)
	partitionHash := hash
	if t.Fit > 0 { // its bucket may yet change, and its partition must not
		partitionHash = maphash.Bytes(t.seed, key[keyPrefix-1:])
	}
	if partitionHash&t.partition.mask == t.partition.bits {
		t.table.add(key, tagOf(hash), more)
	}
}

// tagOf takes the upper half of a hash, since partitions go by the lower bits.
func tagOf(hash uint64) uint32 { return uint32(hash >> 32) }

// addRows counts rows from a column. It sums by code for as long as rows stay in one bucket,
// so the table is touched once for each value, not for each row.
func (t *tally) addRows(rows index.Rows, column labelledColumn, times []int64) {
	if t.Bucket == 0 && !t.Times {
		t.addUntimedRows(rows, column)
		return
	}
	current := bucket{low: math.MinInt64, high: math.MaxInt64}
	if t.Bucket > 0 {
		current = bucket{}
	}
	var seen []index.Code // the codes counted in this bucket
	sums := make([]summary, len(column.texts))
	for row := range rows.All() {
		at := times[row]
		if at < current.low || at >= current.high {
			t.addCodes(current.start, column, seen, sums)
			current, seen = bucketOf(at, t.width, t.Zone), seen[:0]
		}
		code := index.Absent
		if column.codes != nil {
			code = column.codes[row]
		}
		sum := &sums[code]
		if sum.count == 0 {
			seen, sum.first, sum.last = append(seen, code), at, at
		}
		*sum = summary{sum.count + 1, min(sum.first, at), max(sum.last, at)}
	}
	t.addCodes(current.start, column, seen, sums)
}

// addUntimedRows is addRows for the commonest count, which needs no times.
func (t *tally) addUntimedRows(rows index.Rows, column labelledColumn) {
	if column.codes == nil {
		t.add(appendKey(nil, 0, nil), summary{count: int64(rows.Len())})
		return
	}
	counts := make([]int32, len(column.texts))
	for i, word := range rows {
		if word == math.MaxUint64 {
			for _, code := range column.codes[i*64:][:64] {
				counts[code]++
			}
			continue
		}
		for ; word != 0; word &= word - 1 {
			counts[column.codes[i*64+bits.TrailingZeros64(word)]]++
		}
	}
	seen, sums := make([]index.Code, 0, len(counts)), make([]summary, len(counts))
	for code, count := range counts {
		if count > 0 {
			seen, sums[code].count = append(seen, index.Code(code)), int64(count)
		}
	}
	t.addCodes(0, column, seen, sums)
}

// addCodes moves the sums of some codes to the table, under the bucket that begins at start.
func (t *tally) addCodes(start int64, column labelledColumn, seen []index.Code, sums []summary) {
	var tags [64]uint32
	for codes := range slices.Chunk(seen, len(tags)) {
		if t.table.outgrowsCache() {
			for i, code := range codes {
				t.key = appendKey(t.key[:0], start, column.texts[code])
				tags[i] = tagOf(maphash.Bytes(t.seed, t.key))
			}
			t.table.prefetch(tags[:len(codes)])
		}
		for _, code := range codes {
			t.key = appendKey(t.key[:0], start, column.texts[code])
			t.add(t.key, sums[code])
			sums[code].count = 0
		}
	}
}

// endPass yields the groups that are final, and turns to the next partition.
func (t *tally) endPass() iter.Seq[Group] {
	t.collect(t.takeTable())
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
			if !yield(t.groupOf(e)) {
				return
			}
		}
	}
}

func (t *tally) groupOf(e entry) Group {
	group := Group{Grouping: t.position, Value: string(e.key[keyPrefix:]), Absent: t.Path != nil && e.key[keyPrefix-1] == 0, Count: e.count}
	if len(t.paths) > 1 {
		group.combination, group.Value, group.Absent = group.Value, "", true
		if first := group.Values()[0]; first != nil {
			group.Value, group.Absent = *first, false
		}
	}
	zone := cmp.Or(t.Zone, time.UTC)
	if t.Bucket > 0 {
		group.Start = time.UnixMicro(e.start()).In(zone)
	}
	if t.Fit > 0 {
		group.Width = t.width
	}
	if t.Times && e.count > 0 {
		group.First, group.Last = time.UnixMicro(e.first).In(zone), time.UnixMicro(e.last).In(zone)
	}
	return group
}

// collect moves a table's entries to kept, without those that NewSince rules out. With a Top,
// it keeps only that many, the largest.
func (t *tally) collect(table countTable) {
	newSince := int64(math.MinInt64)
	if !t.NewSince.IsZero() {
		newSince = t.NewSince.UnixMicro()
	}
	if t.Top == 0 {
		t.kept = make([]entry, 0, table.length)
		for key, sum := range table.all() {
			if sum.first >= newSince {
				t.kept = append(t.kept, entry{key, sum})
			}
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
	for key, sum := range table.all() {
		if sum.first >= newSince && (smallest.key == nil || bySize(entry{key, sum}, smallest) < 0) {
			t.kept = append(t.kept, entry{bytes.Clone(key), sum})
			if len(t.kept)/2 > t.Top {
				trim()
			}
		}
	}
	trim()
}
