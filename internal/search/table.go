package search

import (
	"encoding/binary"
	"iter"
)

// A countTable holds a count for each key. Unlike a map it allocates nothing
// for a key, and gives the garbage collector nothing to trace.
type countTable struct {
	entries []byte // each a count, the length of a key, and that key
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
)

var native = binary.NativeEndian

func (t *countTable) size() int { return len(t.entries) + len(t.slots)*slotSize }

func (t *countTable) keyAt(start int) []byte {
	return t.entries[start:][:native.Uint32(t.entries[start-lengthSize:])]
}

// add adds to a key's count. The tag is the key's hash, from tagOf.
func (t *countTable) add(key []byte, tag uint32, count int64) {
	if 2*t.length >= len(t.slots) {
		t.grow()
	}
	mask := uint32(len(t.slots) - 1)
	for at := tag & mask; ; at = (at + 1) & mask {
		switch slot := &t.slots[at]; {
		case slot.key == 0:
			t.entries = native.AppendUint32(native.AppendUint64(t.entries, uint64(count)), uint32(len(key)))
			*slot = countSlot{tag, uint32(len(t.entries))}
			t.entries = append(t.entries, key...)
			t.length++
			return
		case slot.tag == tag && string(t.keyAt(int(slot.key))) == string(key):
			sum := t.entries[slot.key-entryHeader:]
			native.PutUint64(sum, native.Uint64(sum)+uint64(count))
			return
		}
	}
}

// prefetch loads into the CPU cache what add will need for keys with these tags, and
// overwrites the tags. In a large table each key causes two cache misses, and here the
// processor can overlap them.
func (t *countTable) prefetch(tags []uint32) {
	const cached = 1 << 15 // slots
	if len(t.slots) <= cached {
		return
	}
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

// all yields the keys and their counts. The keys point into the table.
func (t *countTable) all() iter.Seq2[[]byte, int64] {
	return func(yield func([]byte, int64) bool) {
		for at := 0; at < len(t.entries); {
			key := t.keyAt(at + entryHeader)
			if !yield(key, int64(native.Uint64(t.entries[at:]))) {
				return
			}
			at += entryHeader + len(key)
		}
	}
}
