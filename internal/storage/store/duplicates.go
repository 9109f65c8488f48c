package store

import (
	"bytes"
	"crypto/sha256"
	"hash/maphash"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A duplicateIndex finds recent records by a hash of their content. It only gives
// candidates: an event counts as a duplicate once it has been compared with the
// stored record.
//
// Nothing is loaded or tracked until an event arrives with an id of its own.
type duplicateIndex struct {
	window int
	cursor *segment.Cursor
	seed   maphash.Seed
	// Two generations of window records each map fingerprints to seqs. The older
	// is dropped whole, which is cheaper than deleting entries one by one.
	newer, older map[uint64]int64
	inNewer      int
}

func newDuplicateIndex(fsys fs.FS, window int) *duplicateIndex {
	return &duplicateIndex{window: window, cursor: segment.NewCursor(fsys), seed: maphash.MakeSeed()}
}

// A fingerprint has two forms, because a sender that gave no ts the first
// time gets another one when it sends again.
type fingerprint struct{ withoutTime, withTime uint64 }

func (d *duplicateIndex) fingerprint(content []byte) fingerprint {
	id, ts, rest := line.SplitContent(content)
	withoutTime := maphash.Comparable(d.seed, [2]uint64{maphash.Bytes(d.seed, id), maphash.Bytes(d.seed, rest)})
	return fingerprint{withoutTime, withoutTime ^ maphash.Bytes(d.seed, ts)}
}

func (d *duplicateIndex) add(f fingerprint, seq int64) {
	if d.inNewer == d.window {
		clear(d.older)
		d.newer, d.older, d.inNewer = d.older, d.newer, 0
	}
	d.newer[f.withoutTime], d.newer[f.withTime] = seq, seq
	d.inNewer++
}

func (d *duplicateIndex) candidate(key uint64) (int64, bool) {
	if seq, ok := d.newer[key]; ok {
		return seq, true
	}
	seq, ok := d.older[key]
	return seq, ok
}

// loadDuplicateIndex fills the index from the newest records, and from the commit
// that is being sealed.
func (w *writer) loadDuplicateIndex() {
	d := w.duplicates
	d.newer, d.older = make(map[uint64]int64), make(map[uint64]int64)
	listing, err := segment.List(w.fsys)
	var ends line.Ends
	for seq := max(w.next-int64(d.window), listing.First()); err == nil && seq < w.next; {
		var lines [][]byte
		lines, err = d.cursor.Lines(seq, w.progress.current())
		for _, stored := range lines {
			if ends.Scan(w.opts.Reveal(stored)) {
				d.add(d.fingerprint(ends.Content()), seq)
			}
			seq++
		}
	}
	if err != nil {
		// Storing an event twice is better than refusing it.
		w.opts.Logger.Warn("auditseal: cannot read recent records, so a repeated event may be stored again", "error", err)
	}
	c := &w.commit
	for i := range c.lines {
		d.add(d.fingerprint(c.lines[i].content), c.first+int64(i))
	}
}

// findDuplicate looks for an earlier record with the item's id and content. If
// there is none, it notes that the item is about to be stored at seq. For a record
// in the current commit the hash is zero, since it may not be known yet.
func (w *writer) findDuplicate(b *batch, it *item, seq int64) (first int64, hash record.Hash, duplicate bool) {
	d := w.duplicates
	if d.newer == nil {
		if !it.givenID {
			return 0, hash, false
		}
		w.loadDuplicateIndex()
	}
	content := b.content(it)
	f := d.fingerprint(content)
	if it.givenID {
		key := f.withoutTime
		if it.givenTime {
			key = f.withTime
		}
		if first, ok := d.candidate(key); ok && first < seq {
			if stored, hash := w.contentAt(first); sameContent(stored, content, it.givenTime) {
				return first, hash, true
			}
		}
	}
	d.add(f, seq)
	return 0, hash, false
}

// contentAt returns a record's content and hash, or nil if it cannot be read.
func (w *writer) contentAt(seq int64) ([]byte, record.Hash) {
	if c := &w.commit; seq >= c.first {
		return c.lines[seq-c.first].content, record.Hash{}
	}
	var ends line.Ends
	stored, err := w.duplicates.cursor.Line(seq, w.progress.current())
	if err != nil || !ends.Scan(w.opts.Reveal(stored)) {
		return nil, record.Hash{}
	}
	return ends.Content(), sha256.Sum256(stored)
}

func sameContent(stored, given []byte, withTime bool) bool {
	storedID, storedTime, storedRest := line.SplitContent(stored)
	id, ts, rest := line.SplitContent(given)
	return bytes.Equal(storedID, id) && bytes.Equal(storedRest, rest) && (!withTime || bytes.Equal(storedTime, ts))
}
