package store

import (
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A commit holds the lines of one write. Its buffers are reused for the next.
type commit struct {
	first int64 // the seq of lines[0]
	data  []byte
	lines []commitLine
	// attempted is how many bytes the write was given.
	attempted int
	// open is the line at the end of data that is not ended yet, since whether
	// it is signed depends on whether another follows.
	open *commitLine
}

// A commitLine describes one line of a commit.
type commitLine struct {
	start, end     int    // in data; end is after the line feed
	item           int    // in the batch
	content        []byte // in the batch, so valid only while sealing
	hash           record.Hash
	clock          hlc.Time
	signed, system bool
	outcome        uint8
}

// reset empties the commit, and lets go of a buffer that an unusually large one
// left.
func (c *commit) reset(first int64) {
	if cap(c.data) > 4*maxPendingBytes {
		c.data = nil
	}
	*c = commit{first: first, data: c.data[:0], lines: c.lines[:0]}
}

func (c *commit) line(s *commitLine) []byte { return c.data[s.start : s.end-1] }

// keepSigned drops the lines after the last signed one within n bytes.
func (c *commit) keepSigned(n int) {
	for _, s := range slices.Backward(c.lines) {
		if s.signed && s.end <= n {
			c.data = c.data[:s.end]
			return
		}
		c.lines = c.lines[:len(c.lines)-1]
	}
	c.data = c.data[:0]
}

// writeBatch makes a batch durable: in one commit, unless the segment fills up.
func (w *writer) writeBatch(b *batch) error {
	b.results = make([]Result, len(b.items))
	for b.confirmed < len(b.items) {
		if err := w.settle(); err != nil { // invariant 4
			return err
		}
		if err := w.OldCopy(); err != nil {
			return err
		}
		w.rollIfDue()
		end := w.seal(b)
		if err := w.write(); err != nil {
			if kept := w.commit.lines; len(kept) > 0 {
				b.written = kept[len(kept)-1].item + 1
			}
			return err
		}
		b.confirmed, b.written = end, end
	}
	// The records are safe, so their callers get receipts even if this fails.
	// It is tried again before the next commit.
	if err := w.settle(); err != nil {
		w.setLastError(err)
	}
	return nil
}

// seal encodes the batch's unconfirmed items into w.commit as chained lines, until
// the segment is full, and signs the last. It skips duplicates. It returns the
// index after the last item that it took.
func (w *writer) seal(b *batch) (end int) {
	c, now := &w.commit, w.opts.Now()
	c.reset(w.next)
	var stamp [32]byte
	position := line.Position{
		Log: w.public.Log, Seq: w.next, RecordedAt: line.AppendTime(stamp[:0], now),
		HLC: max(w.clock, hlc.Time(w.observed.Load())), Previous: w.last,
	}
	wall, room := hlc.At(now), w.segmentRoom()
	for end = b.confirmed; end < len(b.items) && int64(len(c.data)) < room; end++ {
		it := &b.items[end]
		if seq, hash, duplicate := w.findDuplicate(b, it, position.Seq); duplicate {
			b.results[end] = Result{Seq: seq, Hash: hash, Duplicate: true}
			w.counters.duplicates.Add(1)
			continue
		}
		if c.open != nil {
			// A system record is signed so that its copy in a journal stands alone.
			position.Previous = w.endLine(w.opts.SignEach || c.open.system)
		}
		position.HLC = position.HLC.Next(wall)
		c.lines = append(c.lines, commitLine{start: len(c.data), item: end, content: b.content(it), clock: position.HLC, system: it.system, outcome: it.outcome})
		c.open = &c.lines[len(c.lines)-1]
		c.data = line.AppendOpen(c.data, &position, b.members[it.start:it.end])
		b.results[end].Seq = position.Seq
		position.Seq++
	}
	if c.open != nil {
		w.endLine(true)
	}
	// The hashes are known at last, also for duplicates of lines in this commit.
	for i := b.confirmed; i < end; i++ {
		if result := &b.results[i]; result.Seq >= c.first {
			result.Hash = c.lines[result.Seq-c.first].hash
		}
	}
	return end
}

// endLine finishes the commit's open line, and returns its hash.
func (w *writer) endLine(sign bool) record.Hash {
	c, s := &w.commit, w.commit.open
	if sign {
		c.data = line.AppendSigned(c.data, s.start, w.key.Version, w.key.Private)
	} else {
		c.data = line.AppendUnsigned(c.data)
	}
	s.hash, s.signed = sha256.Sum256(c.data[s.start:]), sign
	c.data = append(c.data, '\n')
	s.end, c.open = len(c.data), nil
	return s.hash
}

// accept moves the chain past w.commit, which is now known to be durable.
func (w *writer) accept() {
	c := &w.commit
	if len(c.lines) == 0 {
		return
	}
	var events [len(Outcomes)]int64
	for i := range c.lines {
		s := &c.lines[i]
		w.unhashed = append(w.unhashed, s.hash)
		if s.system {
			w.applySystemRecord(c.line(s))
		} else {
			events[s.outcome]++
		}
	}
	for i, n := range events {
		w.counters.events[i].Add(n)
	}
	last := &c.lines[len(c.lines)-1]
	w.next, w.last, w.clock = c.first+int64(len(c.lines)), last.hash, last.clock
	w.active.size += int64(len(c.data))
	w.counters.stored.Add(int64(len(c.lines)))
	w.counters.commits.Add(1)
	w.progress.publish(segment.Extent{End: w.next, Segment: w.active.first, Bytes: w.active.size}, w.last)
}

// applySystemRecord acts on a durable system record. Its effects are tied to this moment,
// not to the call that asked for it, since a commit in doubt may succeed later.
func (w *writer) applySystemRecord(stored []byte) {
	var ends line.Ends
	if !ends.Scan(stored) {
		return
	}
	if name := folder.JournalFor(ends.Action()); name != "" {
		w.journals[name].add(stored)
	}
	if policy.IsRecord(&ends) {
		w.applyPolicyRecord(&ends)
	}
	if system.Is[system.Moved](&ends) {
		w.saveLocation()
	}
	switch {
	case len(w.notices) > 0 && ends.Action() == w.notices[0].Action():
		w.notices = w.notices[1:]
	case system.Is[system.Rotated](&ends):
		w.applyRotation(stored)
	case system.Is[system.Dropped](&ends):
		if dropped, err := system.Read[system.Dropped](stored); err == nil {
			w.dropped.Count = max(w.dropped.Count-dropped.Count, 0)
		}
	}
}
