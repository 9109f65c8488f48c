package verify

import (
	"bytes"

	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A tailState describes the tail: the part of the active segment that no checkpoint
// covers. Only there can a crash, or a write in progress, leave something that is not
// a signed record: a cut line, unsigned lines, or pages of zeros.
type tailState struct {
	torn      bool   // a line did not continue the chain, so the rest is not looked at
	tampering string // why that line is not what a crash leaves
	zeros     bool
}

func (s *segmentCheck) inTail() bool {
	return s.active && s.malformed == 0 && s.head.Next >= s.own.Size && s.signedEnd >= s.own.Size
}

// checkTailRow reports whether a row of the tail still belongs to the chain. It
// verifies every signature, since the damage may start at any commit.
func (s *segmentCheck) checkTailRow(r *row) bool {
	t := &s.tail
	// Zeros explain what follows them, and nothing before.
	t.zeros = t.zeros || t.tampering == "" && bytes.IndexByte(r.Line, 0) >= 0
	switch {
	case t.torn && t.tampering == "" && !t.zeros && r.wellFormed && r.Key != 0 && s.hasBadSignature(&r.Ends):
		t.tampering = "forged: a record with a signature that is not valid follows a malformed line"
	case t.torn:
	case !r.wellFormed || t.zeros:
		t.torn = true
	case s.head.Check(&r.Ends).Has(chain.WrongSeq | chain.BrokenLink):
		t.torn, t.tampering = true, "altered, missing or added: the chain breaks before the next signature"
	case r.Key != 0 && s.hasBadSignature(&r.Ends):
		t.torn, t.tampering = true, "altered or forged: the signature that should cover these is not valid"
	}
	return !t.torn
}

// reportTail classifies what follows the last signature: tampering, a commit in
// progress, or a crash.
func (s *segmentCheck) reportTail(at location) {
	lines := s.at.line - s.signedLine
	if s.cutShort {
		lines++
	}
	lost := seqs(s.signedEnd, s.signedEnd+lines-1)
	s.report.Records -= s.head.Next - s.signedEnd
	s.reached = s.signedEnd
	switch {
	case s.tail.tampering != "":
		s.addFinding("altered", at, lost, s.tail.tampering)
	case !s.tail.torn && s.inUse() || s.rewritten() || folder.IsBackup(s.fsys): // whose next run finishes the commit
		s.report.notProved("the commit that was being written")
	default:
		s.report.add(Finding{Kind: CrashDamage, Code: "torn_tail", File: at.file, Line: at.line, Seqs: lost,
			Message: "the log ends in an unfinished commit, which no signature covers; the next writer sets it aside"})
	}
}

// rewritten reports whether the file has changed since it was opened.
func (s *segmentCheck) rewritten() bool {
	size, err := segment.Info{First: s.file.First}.Size(s.fsys)
	return err == nil && size != s.file.Size()
}
