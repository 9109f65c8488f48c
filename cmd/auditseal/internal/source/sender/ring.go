package sender

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"io"

	"github.com/auditseal/auditseal/record"
)

const (
	ringSlots = 1 << 14
	// A slot is a record's seq plus one, and the start of its hash.
	seqBytes, hashBytes = 8, 24
	slotBytes           = seqBytes + hashBytes
)

// A shortHash is enough of a line's hash that no other line can be made to share it.
type shortHash [hashBytes]byte

func shortHashOf(hash record.Hash) shortHash { return shortHash(hash[:hashBytes]) }

// previousHash returns the hash of the line that l claims to follow.
func (l *storedLine) previousHash() (m shortHash) {
	_, _ = hex.Decode(m[:], l.Previous[:2*hashBytes]) // bad digits give the hash of no line
	return m
}

// A hashRing remembers the hashes of a log's newest lines. Its bytes are also the
// content of its file. Each slot names its seq, so a write that is cut short leaves no
// wrong entry.
type hashRing struct {
	ring  []byte
	next  int64 // after the newest line; 0 if there is none
	dirty [ringSlots / pageSlots]bool
}

// pageSlots is how many slots are written together.
const pageSlots = 128

func newHashRing(saved []byte) *hashRing {
	t := &hashRing{ring: saved[:min(len(saved)/slotBytes, ringSlots)*slotBytes]}
	for at := 0; at < len(t.ring); at += slotBytes {
		t.next = max(t.next, t.after(at))
	}
	return t
}

func offsetOf(seq int64) int { return int(seq%ringSlots) * slotBytes }

// after returns the seq after that of the slot at an offset, or 0 if it is empty.
func (t *hashRing) after(at int) int64 {
	if at >= len(t.ring) {
		return 0
	}
	return int64(binary.BigEndian.Uint64(t.ring[at:]))
}

func (t *hashRing) get(seq int64) (m shortHash, known bool) {
	if seq < 0 || t.after(offsetOf(seq)) != seq+1 {
		return m, false
	}
	return shortHash(t.ring[offsetOf(seq)+seqBytes:]), true
}

// put notes a line, unless a newer one has its slot.
func (t *hashRing) put(seq int64, m shortHash) {
	at := offsetOf(seq)
	if t.after(at) > seq+1 {
		return
	}
	if missing := at + slotBytes - len(t.ring); missing > 0 {
		t.ring = append(t.ring, bytes.Repeat([]byte{0}, missing)...)
	}
	binary.BigEndian.PutUint64(t.ring[at:], uint64(seq+1))
	copy(t.ring[at+seqBytes:], m[:])
	t.next, t.dirty[at/slotBytes/pageSlots] = max(t.next, seq+1), true
}

// forget drops the lines from seq on.
func (t *hashRing) forget(seq int64) {
	for at := 0; at < len(t.ring); at += slotBytes {
		if t.after(at) > seq {
			clear(t.ring[at : at+slotBytes])
			t.dirty[at/slotBytes/pageSlots] = true
		}
	}
	t.next = seq
}

func (t *hashRing) changed() bool { return t.dirty != [len(t.dirty)]bool{} }

// save writes the pages that have changed.
func (t *hashRing) save(file io.WriterAt) error {
	for page, dirty := range t.dirty {
		if !dirty {
			continue
		}
		at := page * pageSlots * slotBytes
		if _, err := file.WriteAt(t.ring[at:min(at+pageSlots*slotBytes, len(t.ring))], int64(at)); err != nil {
			return err
		}
		t.dirty[page] = false
	}
	return nil
}
