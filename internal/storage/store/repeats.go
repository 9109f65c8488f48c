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

// repeats finds recent records by their content. It only suggests: an event
// counts as a repeat once it has been compared with the stored record.
//
// Nothing is loaded or tracked until an event arrives with an id of its own.
type repeats struct {
	window int
	cursor *segment.Cursor
	seed   maphash.Seed
	// Two generations, each of window records, spare the deletion of old entries.
	newer, older map[uint64]int64
	inNewer      int
}

func newRepeats(fsys fs.FS, window int) *repeats {
	return &repeats{window: window, cursor: segment.NewCursor(fsys), seed: maphash.MakeSeed()}
}

// A fingerprint has two forms, because a sender that gave no ts the first
// time gets another one when it sends again.
type fingerprint struct{ timeless, timed uint64 }

func (r *repeats) fingerprint(content []byte) fingerprint {
	id, ts, rest := line.SplitContent(content)
	timeless := maphash.Comparable(r.seed, [2]uint64{maphash.Bytes(r.seed, id), maphash.Bytes(r.seed, rest)})
	return fingerprint{timeless, timeless ^ maphash.Bytes(r.seed, ts)}
}

func (r *repeats) add(f fingerprint, seq int64) {
	if r.inNewer == r.window {
		clear(r.older)
		r.newer, r.older, r.inNewer = r.older, r.newer, 0
	}
	r.newer[f.timeless], r.newer[f.timed] = seq, seq
	r.inNewer++
}

func (r *repeats) suggest(key uint64) (int64, bool) {
	if seq, ok := r.newer[key]; ok {
		return seq, true
	}
	seq, ok := r.older[key]
	return seq, ok
}

func (w *writer) loadRepeats() {
	r := w.repeats
	r.newer, r.older = make(map[uint64]int64), make(map[uint64]int64)
	listing, err := segment.List(w.fsys)
	var ends line.Ends
	for seq := max(w.next-int64(r.window), listing.First()); err == nil && seq < w.next; {
		var lines [][]byte
		lines, err = r.cursor.Lines(seq, w.progress.current())
		for _, stored := range lines {
			if ends.Scan(w.opts.Reveal(stored)) {
				r.add(r.fingerprint(ends.Content()), seq)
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
		r.add(r.fingerprint(c.lines[i].content), c.first+int64(i))
	}
}

// findRepeat looks for a record that it repeats. If there is none, it notes
// that the item is about to be stored at seq. The hash of a record in the
// current commit is not known yet.
func (w *writer) findRepeat(b *batch, it *item, seq int64) (first int64, hash record.Hash, repeated bool) {
	r := w.repeats
	if r.newer == nil {
		if !it.givenID {
			return 0, hash, false
		}
		w.loadRepeats()
	}
	content := b.content(it)
	f := r.fingerprint(content)
	if it.givenID {
		key := f.timeless
		if it.givenTime {
			key = f.timed
		}
		if first, ok := r.suggest(key); ok && first < seq {
			if stored, hash := w.contentAt(first); sameContent(stored, content, it.givenTime) {
				return first, hash, true
			}
		}
	}
	r.add(f, seq)
	return 0, hash, false
}

func (w *writer) contentAt(seq int64) ([]byte, record.Hash) {
	if c := &w.commit; seq >= c.first {
		return c.lines[seq-c.first].content, record.Hash{}
	}
	var ends line.Ends
	stored, err := w.repeats.cursor.Line(seq, w.progress.current())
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
