package search

import (
	"encoding/binary"
	"iter"
)

// A summary is how many records a group has and, if times are kept, their earliest and latest ts.
type summary struct{ count, first, last int64 }

// A countTable holds a summary for each key. Unlike a map it allocates nothing
// for a key, and gives the garbage collector nothing to trace.
type countTable struct {
	timed   bool   // it keeps first and last times
	entries []byte // each a count, the length of a key, that key, and the two times if they are kept
	slots   []countSlot
	length  int
	touched byte // keeps the compiler from dropping the loads of prefetch
}

type countSlot struct {
	tag uint32 // part of the key's hash
	key uint32 // where the key starts in entries, or 0 if the slot is free
}

const (
	countSize, lengthSize = 8, 4
	entryHeader           = countSize + lengthSize
	slotSize              = 8
	timeSize              = 8
)

var native = binary.NativeEndian

func (t *countTable) size() int { return len(t.entries) + len(t.slots)*slotSize }

func (t *countTable) keyAt(start int) []byte {
	return t.entries[start:][:native.Uint32(t.entries[start-lengthSize:])]
}

func (t *countTable) timesAt(at int) (first, last int64) {
	return int64(native.Uint64(t.entries[at:])), int64(native.Uint64(t.entries[at+timeSize:]))
}

// add adds to a key's summary. The tag is the key's hash, from tagOf.
func (t *countTable) add(key []byte, tag uint32, more summary) {
	if 2*t.length >= len(t.slots) {
		t.grow()
	}
	mask := uint32(len(t.slots) - 1)
	for at := tag & mask; ; at = (at + 1) & mask {
		switch slot := &t.slots[at]; {
		case slot.key == 0:
			t.entries = native.AppendUint32(native.AppendUint64(t.entries, uint64(more.count)), uint32(len(key)))
			*slot = countSlot{tag, uint32(len(t.entries))}
			t.entries = append(t.entries, key...)
			if t.timed {
				t.entries = native.AppendUint64(native.AppendUint64(t.entries, uint64(more.first)), uint64(more.last))
			}
			t.length++
			return
		case slot.tag == tag && string(t.keyAt(int(slot.key))) == string(key):
			sum := t.entries[slot.key-entryHeader:]
			native.PutUint64(sum, native.Uint64(sum)+uint64(more.count))
			if t.timed {
				at := int(slot.key) + len(key)
				first, last := t.timesAt(at)
				native.PutUint64(t.entries[at:], uint64(min(first, more.first)))
				native.PutUint64(t.entries[at+timeSize:], uint64(max(last, more.last)))
			}
			return
		}
	}
}

// outgrowsCache reports whether the table is large enough for prefetch to pay.
func (t *countTable) outgrowsCache() bool { return len(t.slots) > 1<<15 }

// prefetch loads into the CPU cache what add will need for keys with these tags, and
// overwrites the tags. In a large table each key causes two cache misses, and here the
// processor can overlap them.
func (t *countTable) prefetch(tags []uint32) {
	mask, touched := uint32(len(t.slots)-1), byte(0)
	for i, tag := range tags {
		tags[i] = t.slots[tag&mask].key
	}
	for _, key := range tags {
		touched += t.entries[key]
	}
	t.touched = touched
}

func (t *countTable) grow() {
	old := t.slots
	t.slots = make([]countSlot, max(2*len(old), 16))
	mask := uint32(len(t.slots) - 1)
	for _, slot := range old {
		if slot.key == 0 {
			continue
		}
		at := slot.tag & mask
		for t.slots[at].key != 0 {
			at = (at + 1) & mask
		}
		t.slots[at] = slot
	}
}

// all yields the keys and their summaries. The keys point into the table.
func (t *countTable) all() iter.Seq2[[]byte, summary] {
	return func(yield func([]byte, summary) bool) {
		for at := 0; at < len(t.entries); {
			key, sum := t.keyAt(at+entryHeader), summary{count: int64(native.Uint64(t.entries[at:]))}
			at += entryHeader + len(key)
			if t.timed {
				sum.first, sum.last = t.timesAt(at)
				at += 2 * timeSize
			}
			if !yield(key, sum) {
				return
			}
		}
	}
}
