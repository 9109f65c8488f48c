package store

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
	"github.com/auditseal/auditseal/record"
)

// A tail is what recovery learns from the end of the log.
type tail struct {
	// These describe the last record that is verified: by the checkpoint,
	// or by a signature that an unbroken chain reaches.
	extent segment.Extent
	clock  hlc.Time
	// hashes runs from the checkpoint's last line to that record.
	hashes []record.Hash

	policyHead  *policy.Head // or nil
	lastSegment segment.Info
	started     time.Time    // of lastSegment
	covered     int64        // the bytes of lastSegment that the checkpoint covers
	repairs     []string     // the files that repair records name
	lastMove    system.Moved // if the log ends with that record

	// head is the chain as far as it is read, signed or not. Its Next is -1 until that is known.
	head     chain.Head
	unsigned []record.Hash // the lines since the last signature
}

// scan reads from the checkpoint's last record to the end of the log, and changes
// no file. It fails on any damage that a crash cannot explain.
func (t *tail) scan(w *writer) error {
	size := w.checkpoints.newest.Size
	listing, err := segment.List(w.fsys)
	if err != nil {
		return err
	}
	from := listing.Find(size - 1)
	if from < 0 {
		return brokenf("the checkpoint covers %d records, and no segment holds the last of them", size)
	}
	t.head = chain.Head{Log: w.public.Log, Keys: w.history, Next: -1}
	t.lastSegment = listing.Segments[len(listing.Segments)-1]
	if last := t.lastSegment; last.Plain && last.Compressed {
		// Going on from the compressed form would give the other's last seqs to new records.
		if forms, _ := segment.CompareForms(w.fsys, last); forms == segment.CompressedIsPrefix { // the scan meets any error
			return brokenf("%s has records that %s lacks", last.PlainName(), last.CompressedName())
		}
	}
	for _, info := range listing.Segments[from:] {
		if t.head.Next >= 0 && info.First != t.extent.End {
			return brokenf("%s does not follow the signed records, which end at seq %d", info.Name(), t.extent.End-1)
		}
		whole, err := t.scanSegment(w, info)
		switch {
		case err != nil:
			return err
		case t.extent.End < size:
			return brokenf("%w: it covers %d records, and the chain in %s stops after %d",
				folder.ErrMismatch, size, info.Name(), max(t.head.Next, info.First))
		case !whole && (info != t.lastSegment || info.Compressed):
			// A crash can tear only the segment that was being written.
			return brokenf("the closed segment %s is damaged after seq %d", info.Name(), t.extent.End-1)
		}
	}
	// Only what the log signed shows that records are missing. Anything else is a damaged cache.
	var ends line.Ends
	for name, j := range w.journals {
		if ends.Scan(j.last) && ends.Seq >= t.extent.End && w.history.Check(&ends) == nil {
			return brokenf("%s holds seq %d, and the records end at seq %d", name, ends.Seq, t.extent.End-1)
		}
	}
	return t.checkPolicyHead(w)
}

// checkPolicyHead deals with a head beyond the end of the records, which means that
// they are an older copy or were cut short. The log goes on, as it would from a
// whole older copy, unless a hold or an erasure may have gone with the missing end.
func (t *tail) checkPolicyHead(w *writer) error {
	head := policy.ReadHead(w.fsys, w.public)
	if head == nil || head.Size <= t.extent.End {
		t.policyHead = head
		return nil
	}
	if !head.MatchesJournals(w.fsys) {
		return brokenf("%s shows that the log reached seq %d, and the records end at seq %d", folder.PolicyHead, head.Size-1, t.extent.End-1)
	}
	w.opts.Logger.Error("auditseal: the records end earlier than they once did, so their seq numbers will be used again; is this an older copy?",
		"last_seq", t.extent.End-1, "reached_seq", head.Size-1)
	if size, err := t.lastSegment.Size(w.fsys); err != nil || t.lastSegment.Compressed || size <= t.extent.Bytes { // a torn end gets its own record
		w.notices = append(w.notices, system.RolledBack{ReachedSeq: head.Size - 1, ReachedHash: head.Last})
	}
	return nil
}

// scanSegment reports whether every byte of the segment is verified.
func (t *tail) scanSegment(w *writer, info segment.Info) (whole bool, err error) {
	file, err := segment.Open(w.fsys, info)
	if err != nil {
		return false, err
	}
	defer file.Close()
	first := 0
	if t.head.Next < 0 && info.Compressed {
		// A closed segment takes no more records, so its end is enough.
		if first, err = file.Find(w.checkpoints.newest.Size - 1); err != nil {
			return false, err
		}
	} else if t.head.Next < 0 {
		t.head.Next = info.First
	}
	t.started, t.covered = time.Time{}, 0
	for block := range parallel.Map(file.Blocks(first), func(n int, b *hashedBlock) { b.read(file, n) }) {
		if block.err != nil {
			return false, block.err
		}
		end := block.Offset
		for i := range block.lines {
			stored := &block.lines[i]
			end += int64(len(stored.Line)) + 1
			if !stored.wellFormed || !t.addLine(w, &stored.Ends, stored.hash, info.First, end) {
				return false, nil
			}
		}
	}
	return file.Damage == nil && (file.Size() == 0 || t.extent.Segment == info.First && t.extent.Bytes == file.Size()), nil
}

// A hashedBlock is a block whose lines a worker has parsed and hashed. That is most of the time
// that it takes to open a log.
type hashedBlock struct {
	segment.Block
	lines []hashedLine
	err   error
}

type hashedLine struct {
	line.Ends
	hash       record.Hash
	wellFormed bool
}

func (b *hashedBlock) read(file *segment.File, n int) {
	b.lines = b.lines[:0]
	if b.err = file.Read(n, &b.Block); b.err != nil {
		return
	}
	for stored := range line.Each(b.Data) {
		b.lines = append(b.lines, hashedLine{hash: sha256.Sum256(stored)})
		added := &b.lines[len(b.lines)-1]
		added.wellFormed = added.Scan(stored)
	}
}

// addLine adds a line that ends at byte end of its segment, and reports whether it continues the chain.
func (t *tail) addLine(w *writer, ends *line.Ends, hash record.Hash, segmentFirst, end int64) bool {
	if t.head.Next < 0 {
		t.head.Next = ends.Seq
	}
	size := w.checkpoints.newest.Size
	if ends.Seq >= size && ends.Key != 0 && w.history.Check(ends) != nil {
		return false
	}
	if t.head.Extend(ends, hash) != nil {
		return false
	}
	if t.started.IsZero() {
		t.started = line.ParseTime(ends.RecordedAt)
	}
	t.lastMove = system.Moved{}
	if ends.Key != 0 && ends.System() && !t.addSystemRecord(w, ends) {
		return false
	}
	// Before the checkpoint's last line, only the chain matters. After it, a
	// line counts once a signature covers it (invariant 7).
	if t.head.Next <= size {
		t.covered = end
	}
	if t.head.Next < size {
		return true
	}
	t.unsigned = append(t.unsigned, t.head.Hash)
	if ends.Key == 0 && t.head.Next > size {
		return true
	}
	t.extent, t.clock = segment.Extent{End: t.head.Next, Segment: segmentFirst, Bytes: end}, t.head.Clock
	t.hashes, t.unsigned = append(t.hashes, t.unsigned...), t.unsigned[:0]
	return true
}

// addSystemRecord redoes what a crash may have kept from following a signed system
// record: the key rotation, and the copy in a journal. It reports false for a
// rotation that does not verify.
func (t *tail) addSystemRecord(w *writer, ends *line.Ends) bool {
	if system.Is[system.Rotated](ends) && ends.Seq > w.history.LastSeq() && w.history.Add(ends.Line) != nil {
		return false
	}
	if system.Is[system.Repaired](ends) {
		repaired, _ := system.Read[system.Repaired](ends.Line) // at worst, the repair is recorded twice
		t.repairs = append(t.repairs, repaired.File)
	}
	if system.Is[system.Moved](ends) {
		t.lastMove, _ = system.Read[system.Moved](ends.Line) // at worst, the move is recorded twice
	}
	// A policy record under the checkpoint is left to Store.Policy. Copied to the end
	// of a journal that lacks earlier ones, it would make that journal look complete.
	if policy.IsRecord(ends) && ends.Seq < w.checkpoints.newest.Size {
		return true
	}
	if j := w.journals[folder.JournalFor(ends.Action())]; j != nil && ends.Seq > j.durableSeq {
		j.add(ends.Line)
		restored := system.Restored{File: string(folder.JournalFor(ends.Action()))}
		if ends.Seq < w.checkpoints.newest.Size-1 && !slices.Contains(w.notices, system.Detail(restored)) {
			w.notices = append(w.notices, restored) // no crash explains that the copy was gone
		}
	}
	return true
}
