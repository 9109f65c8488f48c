package verify

import (
	"fmt"
	"slices"
)

// A logVerdict judges all the captured lines of one log, in the order of their seqs.
type logVerdict struct {
	*capturedLog
	name     string
	report   *Report
	files    []string
	filtered bool

	gaps bool // there are gaps that are no finding
	// uncovered is the first seq since the last one that a valid signature covers, or a gap.
	uncovered int64
}

func (v *logVerdict) add(kind Verdict, code string, at position, seqs *Range, message string) {
	v.report.add(Finding{Kind: kind, Code: code, File: v.files[at.file], Line: at.line, Seqs: seqs, Message: message})
}

func (v *logVerdict) where(s *lineSummary) string {
	return fmt.Sprintf("%s:%d", v.files[s.at.file], s.at.line)
}

func (v *logVerdict) run() {
	v.settle()
	switch first := v.lines[0]; {
	case v.history == nil && first.seq == 0:
		v.add(Tampered, "not_endorsed", first.at, seqs(0, 0), "no given key endorses the log "+v.name)
		return
	case v.history == nil:
		v.add(Unchecked, "unproven", first.at, nil, fmt.Sprintf("no given key is of the log %s, and its record 0 is not here", v.name))
		return
	}
	v.traceSignatures()
	var before []*lineSummary
	for start := 0; start < len(v.lines); start += len(before) {
		lines := v.withSeq(start)
		if len(before) == 0 || before[0].seq+1 < lines[0].seq {
			v.checkGap(before, lines[0])
			before = nil
		}
		v.checkRivals(lines)
		for _, s := range lines {
			v.checkLink(s, before)
			v.checkSignature(s)
		}
		before = lines
	}
	if v.gaps {
		v.report.notProved("that the gaps between the lines of %s hold nothing that should be here", v.name)
	}
}

// checkGap expects no gap in a capture that began with the log.
func (v *logVerdict) checkGap(before []*lineSummary, s *lineSummary) {
	v.uncovered = s.seq
	switch {
	case len(before) == 0:
	case v.lines[0].seq == 0 && !v.filtered:
		v.add(Tampered, "missing", s.at, seqs(before[0].seq+1, s.seq-1), "missing before this line; if the stream was filtered, say so (--filtered)")
	default:
		v.gaps = true
	}
}

func isSigned(s *lineSummary) bool { return s.best == valid }

// isGarbled leaves out a line whose signature shows that it has those characters by right.
func isGarbled(s *lineSummary) bool { return s.garbled && !isSigned(s) }

const forkAdvice = "; the log was written on from two copies, such as a restored backup, or a key holder rewrote it"

// checkRivals compares different lines that have one seq.
func (v *logVerdict) checkRivals(lines []*lineSummary) {
	at := slices.IndexFunc(lines, isSigned)
	if at < 0 {
		return
	}
	for _, s := range lines {
		switch first, second := lines[at], s; {
		case s == first || isGarbled(s):
		case isSigned(s):
			if first.at.compare(second.at) > 0 {
				first, second = second, first
			}
			v.add(Tampered, "fork", second.at, seqs(s.seq, s.seq), "a fork: the log signed another record with this seq, at "+v.where(first)+forkAdvice)
		default:
			v.add(Tampered, "altered", s.at, seqs(s.seq, s.seq), "altered: it differs from the signed record at "+v.where(first))
		}
	}
}

// checkLink compares a line with those that have the seq before it, if any are here.
func (v *logVerdict) checkLink(s *lineSummary, before []*lineSummary) {
	parent := s.parentAmong(before)
	switch {
	case s.clock == 0 || parent != nil && s.clock <= parent.clock:
		v.add(Tampered, "altered", s.at, seqs(s.seq, s.seq), "its hlc does not rise")
	case parent != nil || len(before) == 0 || isGarbled(s):
	case isSigned(s) && slices.ContainsFunc(before, isSigned):
		rival := before[slices.IndexFunc(before, isSigned)]
		v.add(Tampered, "fork", s.at, seqs(rival.seq, rival.seq), "a fork: this signed record follows another than the signed one at "+v.where(rival)+forkAdvice)
	case !slices.ContainsFunc(before, isGarbled):
		v.add(Tampered, "altered", s.at, seqs(s.seq-1, s.seq-1), "altered: its hash is not the prev_hash of the record on this line")
	}
}

// checkSignature reports a line that no valid signature covers. A signature that fails
// is reported once, for all the lines that rest on it.
func (v *logVerdict) checkSignature(s *lineSummary) {
	covered, version := seqs(min(v.uncovered, s.seq), s.seq), v.history.VersionAt(s.seq)
	switch {
	case isSigned(s) && s.key != 0 && int(s.key) != version:
		v.add(Tampered, "bad_signature", s.at, seqs(s.seq, s.seq), fmt.Sprintf("it names key %d, but key %d was in force", s.key, version))
	case isGarbled(s):
		v.add(Unchecked, "unproven", s.at, seqs(s.seq, s.seq), "the container runtime split this line inside a character, and lost its bytes; use another copy of the record")
	case s.own == invalid:
		v.add(Tampered, "bad_signature", s.at, covered, fmt.Sprintf("altered or forged: the signature at seq %d is not valid under key %d", s.seq, s.key))
	case isSigned(s):
	case s.own == unknownKey:
		v.add(Unchecked, "unproven", s.at, covered, fmt.Sprintf("key %d is not known; give the log's keys.jsonl (--key-history)", s.key))
	case s.best == notChecked:
		v.add(Unchecked, "unproven", s.at, seqs(s.seq, s.seq), `unsigned, and no chain here leads on to a signature; use its proof, or sign = "record"`)
	default:
		return
	}
	v.uncovered = s.seq + 1
}
