package index

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy"
)

// For each value outside the fixed columns, whatever its path, a part lists the blocks that
// hold it. It keeps only the start of a hash of the value's key, so a list may name blocks
// that lack the value, and never leaves one out. A value that occurs once takes two bytes.
//
// The lists are in the order of their hashes, and divided into shards so that a lookup reads
// little. A shard is one byte, the k of its hashes, and then for each list in Rice's code: how
// far its hash is past the last, its length less one, and how far each block is past the last.
const (
	pairsInShard = 8 << 10
	maxShardBits = 8
	// Past these limits a block is listed under everyValue instead, which bounds the memory.
	maxPairsInBlock = 4 << 10
	maxPairs        = 4 << 20
)

// A Hiding is a way in which a value is stored that a term cannot be compared with.
type Hiding byte

// The hidings. Each starts keys that no value has, since it is not UTF-8.
const (
	Encrypted Hiding = 0xff
	Digested  Hiding = 0xfe
)

var everyValue = []byte{0xfd}

// A hidden value is listed under the first two names of its path, under the first and anyName,
// and under anyName twice. One that has no second name, or is a name itself, has noName.
const (
	anyName = "\xff"
	noName  = "\xfe"
)

func (h Hiding) appendKey(dst []byte, first, second string) []byte {
	return append(append(append(append(dst, byte(h)), first...), 0), second...)
}

// Keys returns the keys of the blocks in which a hidden value may lie on a path or, with
// anyDepth, below it.
func (h Hiding) Keys(path field.Path, anyDepth bool) [][]byte {
	switch {
	case len(path) == 0:
		return [][]byte{h.appendKey(nil, anyName, anyName)}
	case len(path) == 1 && anyDepth:
		return [][]byte{h.appendKey(nil, path[0], anyName)}
	case len(path) == 1:
		return [][]byte{h.appendKey(nil, path[0], noName)}
	}
	return [][]byte{h.appendKey(nil, path[0], noName), h.appendKey(nil, path[0], path[1])}
}

// A pair is the hash of a key, in the upper half, and a block that holds it.
type pair uint64

// A valueLister collects the pairs of one part.
type valueLister struct {
	scheme     privacy.Scheme
	pairs      []pair
	block      pair
	blockStart int // in pairs
	// recent drops most repeats within a block, before they take memory.
	recent *[1 << 12]pair
	key    []byte
	spare  []pair // for sorting
}

func (l *valueLister) startBlock(n int) { l.block, l.blockStart = pair(n), len(l.pairs) }

func (l *valueLister) addKey(key []byte) {
	if len(l.pairs)-l.blockStart >= maxPairsInBlock || len(l.pairs) >= maxPairs {
		key = everyValue
	}
	hash := checksum(key)
	p, slot := pair(hash)<<32|l.block, &l.recent[hash%uint32(len(l.recent))]
	if *slot != p || p == 0 {
		*slot, l.pairs = p, append(l.pairs, p)
	}
}

// addMember lists the values of one top-level member. With hiddenOnly it notes no more than
// which are hidden.
func (l *valueLister) addMember(name, value jsonx.Value, hiddenOnly bool) {
	if value.Kind() != jsonx.Object {
		l.addValue(name, nil, value, hiddenOnly)
		return
	}
	for second, member := range value.Members() {
		l.addHidden(name, nil, second)
		l.addValue(name, second, member, hiddenOnly)
	}
}

func (l *valueLister) addValue(first, second, value jsonx.Value, hiddenOnly bool) {
	switch value.Kind() {
	case jsonx.Object:
		for name, member := range value.Members() {
			l.addHidden(first, second, name)
			l.addValue(first, second, member, hiddenOnly)
		}
	case jsonx.Array:
		for _, element := range value.Elements() {
			l.addValue(first, second, element, hiddenOnly)
		}
	default:
		l.addHidden(first, second, value)
		if !hiddenOnly && !IsEnvelope(l.scheme, value) {
			l.key = filter.AppendKey(l.key[:0], value)
			l.addKey(l.key)
		}
	}
}

// addHidden notes where a value or a member's name lies, if it is hidden.
func (l *valueLister) addHidden(first, second, scalar jsonx.Value) {
	var hiding Hiding
	switch {
	case len(scalar) < len(digestStart):
		return
	case scalar[1] == 'p' && l.scheme.IsMarker(scalar):
		hiding = Encrypted
	case scalar[1] == 'h' && bytes.HasPrefix(scalar, []byte(digestStart)):
		hiding = Digested
	default:
		return
	}
	names := [][2]string{{anyName, anyName}, {string(first.Bytes()), anyName}, {string(first.Bytes()), noName}}
	if second != nil {
		names[2][1] = string(second.Bytes())
	}
	for _, name := range names {
		l.key = hiding.appendKey(l.key[:0], name[0], name[1])
		l.addKey(l.key)
	}
}

const digestStart = `"hmac-sha256:v`

// shards returns the sections of the values, and completes the summary.
func (l *valueLister) shards(s *summary) [][]byte {
	// With four times as many hashes as pairs, a lookup seldom names a block in vain.
	s.ValueBits = uint8(max(bits.Len(uint(len(l.pairs)))+2, 16))
	s.ShardBits = uint8(min(bits.Len(uint(len(l.pairs)/pairsInShard)), maxShardBits))
	pairs := l.sorted(int(s.ValueBits))
	shards, span := make([][]byte, 1<<s.ShardBits), 1<<(s.ValueBits-s.ShardBits)
	for n := range shards {
		end, _ := slices.BinarySearch(pairs, pair((n+1)*span)<<32)
		shards[n], pairs = encodeShard(pairs[:end], n*span, span, int(s.Blocks)), pairs[end:]
	}
	return shards
}

// sorted returns the distinct pairs in order, with only the first hashBits of each hash. They
// are in the order of their blocks already, so a stable radix sort by hash completes that.
func (l *valueLister) sorted(hashBits int) []pair {
	const digitBits = 11
	l.spare = slices.Grow(l.spare[:0], 2*len(l.pairs))[:2*len(l.pairs)]
	from, to := l.spare[:len(l.pairs)], l.spare[len(l.pairs):]
	for i, p := range l.pairs {
		from[i] = p>>(64-hashBits)<<32 | pair(uint32(p))
	}
	for shift := 32; shift < 32+hashBits; shift += digitBits {
		var starts [1<<digitBits + 1]int
		for _, p := range from {
			starts[p>>shift%(1<<digitBits)+1]++
		}
		for digit := range 1 << digitBits {
			starts[digit+1] += starts[digit]
		}
		for _, p := range from {
			digit := p >> shift % (1 << digitBits)
			to[starts[digit]] = p
			starts[digit]++
		}
		from, to = to, from
	}
	return slices.Compact(from)
}

// encodeShard encodes sorted pairs whose hashes lie within span from base.
func encodeShard(pairs []pair, base, span, blocks int) []byte {
	lists := 0
	for i, p := range pairs {
		if i == 0 || p>>32 != pairs[i-1]>>32 {
			lists++
		}
	}
	k := riceBits(span, lists)
	w := riceWriter{data: append(make([]byte, 0, 1+3*len(pairs)), byte(k))}
	for nextHash := uint32(base); len(pairs) > 0; {
		hash, length := uint32(pairs[0]>>32), 1
		for length < len(pairs) && uint32(pairs[length]>>32) == hash {
			length++
		}
		w.write(hash-nextHash, k)
		w.write(uint32(length-1), 0)
		nextBlock, blockBits := uint32(0), riceBits(blocks, length+1)
		for _, p := range pairs[:length] {
			w.write(uint32(p)-nextBlock, blockBits)
			nextBlock = uint32(p) + 1
		}
		nextHash, pairs = hash+1, pairs[length:]
	}
	return w.finish()
}

// RowsWith returns the rows of the blocks that may hold a value with one of keys, below a
// top-level key for which [HasValuesOf] holds. A key is from [filter.Term.Keys] or [Hiding.Keys].
func (p *Part) RowsWith(keys [][]byte) (Rows, error) {
	ends, err := p.blockEnds()
	if err != nil {
		return nil, err
	}
	rows := NewRows(p.Len())
	for _, key := range append(slices.Clip(keys), everyValue) {
		err := p.eachBlockWith(key, func(block int) {
			first := 0
			if block > 0 {
				first = ends[block-1]
			}
			rows.AddRange(first, ends[block])
		})
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (p *Part) eachBlockWith(key []byte, found func(block int)) error {
	hash, spanBits := uint64(checksum(key))>>(32-p.ValueBits), p.ValueBits-p.ShardBits
	shard, err := p.section(p.shard(int(hash >> spanBits)))
	if err != nil {
		return err
	}
	if len(shard) == 0 || shard[0] > 32 {
		return ErrDamaged
	}
	r := riceReader{data: shard[1:]}
	for at := hash >> spanBits << spanBits; ; at++ {
		skipped, ok := r.read(int(shard[0]))
		at += skipped
		if !ok || at > hash {
			return nil
		}
		more, _ := r.read(0) // at the end, the next read fails too
		blockBits := riceBits(int(p.Blocks), int(more)+2)
		for block, left := uint64(0), more+1; left > 0; block, left = block+1, left-1 {
			skipped, ok := r.read(blockBits)
			block += skipped
			if !ok || block >= uint64(p.Blocks) {
				return ErrDamaged
			}
			if at == hash {
				found(int(block))
			}
		}
	}
}
