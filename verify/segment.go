package verify

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
)

// A hashedBlock is one block of a segment, read and hashed by a worker. Its rows point
// into block, and both are reused for a later block.
type hashedBlock struct {
	number int
	block  segment.Block
	rows   []row
	err    error
}

func (h *hashedBlock) read(file *segment.File, n int, log string) {
	h.number, h.rows = n, h.rows[:0]
	h.err = file.Read(n, &h.block)
	head := chain.Head{Log: log}
	for stored := range line.Each(h.block.Data) {
		h.rows = slices.Grow(h.rows, 1)[:len(h.rows)+1]
		h.rows[len(h.rows)-1].read(stored, &head)
	}
}

// A segmentCheck is the part of a pass that concerns one file.
type segmentCheck struct {
	*folderCheck
	file *segment.File
	// active means that a writer or a crash may have left the end unfinished.
	active bool
	tail   tailState

	lastSigned []byte
	signedLine int64 // the number of that line
	cutShort   bool  // the last line has no line feed
}

// checkSegment hashes a segment's blocks on all cores, and checks them in order.
func (c *folderCheck) checkSegment(info segment.Info, last bool) error {
	if info.Plain && info.Compressed {
		info = c.checkForms(info)
	}
	file, err := segment.Open(c.fsys, info)
	if errors.Is(err, fs.ErrNotExist) && (c.changed() || c.inUse()) {
		return errPrunedMeanwhile
	}
	if err != nil {
		c.readError(info.Name(), err, nil)
		c.skipSegment(info)
		return nil
	}
	defer file.Close()
	if file.Damage != nil {
		c.readError(file.Name, file.Damage, seqs(info.First, c.endOf(info)-1))
	}
	c.at = location{file: file.Name}
	s := segmentCheck{folderCheck: c, file: file, active: last && file.Plain() && c.own.Size > 0}
	log, start, blocks := c.head.Log, c.done, file.Blocks(0)
	size, _ := info.Size(c.fsys) // it only scales the progress
	for h := range parallel.Map(blocks, func(n int, h *hashedBlock) { h.read(file, n, log) }) {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		s.checkBlock(h)
		c.done = start + size*int64(h.number+1)/int64(len(blocks))
		if c.opts.Progress != nil {
			c.opts.Progress(min(c.done, c.total), c.total)
		}
	}
	s.finish(info, last)
	return nil
}

// checkForms compares the two forms of a segment, and returns the one to check.
func (c *folderCheck) checkForms(info segment.Info) segment.Info {
	forms, err := segment.CompareForms(c.fsys, info)
	switch {
	case errors.Is(err, fs.ErrNotExist): // the writer has finished compressing it
	case err != nil:
		c.readError(info.PlainName(), err, nil)
	case forms == segment.PlainIsPrefix:
		c.report.note("%s is an older, shorter copy of its compressed form, and is safe to delete", info.PlainName())
	case forms == segment.CompressedIsPrefix && c.isPruned(info.First+1):
		c.report.note("%s is an older, shorter copy of its plain form, and is safe to delete", info.CompressedName())
		info.Compressed = false
	case forms != segment.Same:
		c.readError(info.PlainName(), forms.Check(info), nil)
	}
	return info
}

// endOf returns the seq after a segment's last, as far as names and the checkpoint tell.
func (c *folderCheck) endOf(info segment.Info) int64 {
	if after := c.listing.Find(info.First) + 1; after < len(c.listing.Segments) {
		return c.listing.Segments[after].First
	}
	for _, h := range c.checkpoints {
		if !h.unasked {
			info.First = max(info.First, h.Size)
		}
	}
	return info.First
}

// skipSegment moves the chain past a segment that cannot be opened.
func (c *folderCheck) skipSegment(info segment.Info) {
	if info.First > c.reached {
		c.addFinding("missing", location{file: info.Name()}, seqs(c.reached, info.First-1), "missing before this segment")
	}
	c.skip(c.endOf(info))
}

// readError reports a damaged file as tampering, and any other error as a check that
// could not run.
func (c *folderCheck) readError(name string, err error, lost *Range) {
	finding := unreadable(name, err)
	if damage, ok := errors.AsType[*segment.DamageError](err); ok {
		finding = Finding{Code: "corrupt_file", File: damage.File, Message: damage.Cause}
	}
	finding.Seqs = lost
	c.report.add(finding)
}

func (s *segmentCheck) checkBlock(h *hashedBlock) {
	if h.err != nil {
		first, lines, known := s.file.Span(h.number)
		if !known {
			first, lines = s.head.Next, 0
		}
		s.readError(s.file.Name, h.err, seqs(first, first+lines-1))
		s.skip(first + lines)
		s.at.line += lines
		s.signedLine = s.at.line
		return
	}
	var signed *row
	for i := range h.rows {
		r := &h.rows[i]
		s.at.line++
		if s.at.line == 1 && r.wellFormed && r.Seq != s.file.First && r.Seq == s.head.Next {
			s.addFinding("misnamed", s.at, seqs(r.Seq, r.Seq), "the segment is not named after its first record")
		}
		if s.inTail() && !s.checkTailRow(r) {
			continue
		}
		s.checkRow(r)
		if r.wellFormed && r.Key != 0 {
			signed, s.signedLine = r, s.at.line
		}
	}
	if signed != nil {
		s.lastSigned = append(s.lastSigned[:0], signed.Line...)
	}
	if data := h.block.Data; len(data) > 0 && data[len(data)-1] != '\n' {
		s.cutShort = true
	}
}

// finish verifies the segment's last signature, and reports whatever follows it.
func (s *segmentCheck) finish(info segment.Info, last bool) {
	var ends line.Ends
	if ends.Scan(s.lastSigned) && s.hasBadSignature(&ends) {
		s.locateBadSignature()
	}
	unfinished := location{s.file.Name, s.signedLine + 1}
	switch {
	case s.file.Size() == 0 && s.file.Damage == nil:
		if !last && !info.Compressed && s.isPruned(info.First+1) {
			s.report.note("%s is an empty copy of a pruned segment, and is safe to delete", s.file.Name)
		} else if !last || info.Compressed || info.First != s.head.Next {
			s.addFinding("stray_file", location{file: s.file.Name}, nil, "the segment is empty")
		}
	case s.signedLine == s.at.line && !s.cutShort:
	case s.inTail():
		s.reportTail(unfinished)
	case s.file.Plain() && s.malformed == 0 && s.head.Next < s.endOf(info) && s.isPruned(s.endOf(info)):
		s.report.add(Finding{Kind: CrashDamage, Code: "torn_tail", File: unfinished.file, Line: unfinished.line,
			Message: "this copy of a pruned segment ends in an unfinished commit, which no signature covers; the log does not need the file"})
	case s.malformed > 0 || s.cutShort:
		s.at.line++
		end := s.endOf(info)
		if after := s.listing.Find(info.First) + 1; after < len(s.listing.Segments) {
			end = min(end, s.head.Next+s.malformed+1)
		}
		if end > s.head.Next {
			s.reportMalformed(end)
		} else {
			s.addFinding("malformed", location{s.file.Name, s.at.line - s.malformed}, seqs(s.head.Next-1, s.head.Next-1), "what follows this record is not a record")
		}
		s.malformed = 0
		s.skip(max(end, s.head.Next))
	default:
		s.addFinding("unsigned", unfinished, seqs(s.head.Next-(s.at.line-s.signedLine), s.head.Next-1), "no signature covers these, and a segment ends on a signed record")
	}
}

// locateBadSignature finds the first bad signature of a segment whose last one is bad.
// If someone rebuilt the chain, the first changed record lies between that signature
// and the last good one.
func (s *segmentCheck) locateBadSignature() {
	var h hashedBlock
	from, at := s.file.First, location{file: s.file.Name}
	for _, n := range s.file.Blocks(0) {
		h.read(s.file, n, s.head.Log)
		valid := true
		for _, r := range slices.Backward(h.rows) {
			if r.wellFormed && r.Key != 0 {
				valid = s.history.Check(&r.Ends) == nil
				break
			}
		}
		for _, r := range h.rows {
			at.line++
			if !r.wellFormed || r.Key == 0 {
				continue
			}
			if !valid && s.history.Check(&r.Ends) != nil {
				s.addFinding("bad_signature", at, seqs(from, s.head.Next-1), "altered or forged: no valid signature covers these, from the one on this line on")
				return
			}
			from = r.Seq + 1
		}
	}
	s.addFinding("bad_signature", location{s.file.Name, s.signedLine}, seqs(s.file.First, s.head.Next-1), "the segment's last signature is not valid")
}
