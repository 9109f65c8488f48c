package index

import (
	"bytes"
	"hash/maphash"

	"github.com/auditseal/auditseal/internal/codec/filter"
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
	key   []byte // scratch
}

type slot struct {
	tag    uint32 // the value's seeded hash
	code   Code   // Absent if the slot is free
	offset uint32 // in values
}

// code returns a JSON scalar's code, and adds the scalar if it is new.
func (d *dictionary) code(value jsonx.Value) Code {
	if 2*len(d.hashes) >= len(d.slots) {
		d.grow()
	}
	tag, mask := uint32(maphash.Bytes(d.seed, value)), uint32(len(d.slots)-1)
	for at := tag & mask; ; at = (at + 1) & mask {
		s := &d.slots[at]
		if s.code == Absent {
			*s = slot{tag: tag, code: FirstValue + Code(len(d.hashes)), offset: uint32(len(d.values))}
			d.key = filter.AppendKey(d.key[:0], value)
			d.values, d.hashes = append(append(d.values, value...), '\n'), append(d.hashes, shortHash(d.key))
			return s.code
		}
		if s.tag == tag && bytes.HasPrefix(d.values[s.offset:], value) && d.values[int(s.offset)+len(value)] == '\n' {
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
