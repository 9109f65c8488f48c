package index

import (
	"bytes"
	"hash/maphash"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A dictionary gives codes to values in the order in which they first come.
// It is a hash table over the section's own bytes, since a map would allocate
// a string for nearly every resource.
type dictionary struct {
	values []byte // the section valuesOf
	hashes []Code // the section hashesOf

	seed  maphash.Seed
	slots []slot // a power of two, at most half of them in use
}

type slot struct {
	tag    uint32 // the value's seeded hash
	code   Code   // Absent if the slot is free
	offset uint32 // in values
}

// code returns a JSON string's code, and adds the string if it is new.
func (d *dictionary) code(value jsonx.Value) Code {
	if 2*len(d.hashes) >= len(d.slots) {
		d.grow()
	}
	tag, mask := uint32(maphash.Bytes(d.seed, value)), uint32(len(d.slots)-1)
	for at := tag & mask; ; at = (at + 1) & mask {
		s := &d.slots[at]
		if s.code == Absent {
			*s = slot{tag: tag, code: FirstValue + Code(len(d.hashes)), offset: uint32(len(d.values))}
			d.values, d.hashes = append(append(d.values, value...), '\n'), append(d.hashes, hash(value.Bytes()))
			return s.code
		}
		// A prefix is a match, since no JSON string is the start of another.
		if s.tag == tag && bytes.HasPrefix(d.values[s.offset:], value) {
			return s.code
		}
	}
}

func (d *dictionary) grow() {
	old := d.slots
	if old == nil {
		d.seed = maphash.MakeSeed()
	}
	d.slots = make([]slot, max(4*len(old), 64))
	mask := uint32(len(d.slots) - 1)
	for _, s := range old {
		if s.code == Absent {
			continue
		}
		at := s.tag & mask
		for d.slots[at].code != Absent {
			at = (at + 1) & mask
		}
		d.slots[at] = s
	}
}
