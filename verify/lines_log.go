package verify

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/record"
)

// A position is a line of one of a [linesCheck]'s files.
type position struct {
	file int32
	line int64
}

// A signature says what is known of a line's own signature, from least to most.
type signature uint8

const (
	notChecked signature = iota // or there is none
	unknownKey
	invalid
	valid
)

// A lineSummary is all that is kept of a captured line.
type lineSummary struct {
	seq            int64
	hash, previous record.Hash
	clock          hlc.Time
	at             position
	key            int32
	own            signature
	// best is the best signature on the line itself, or on one whose chain leads back to it.
	best    signature
	garbled bool
}

// A capturedLog is what has been seen of one log. Lines that arrive in the order of
// their chain form a run, and only the run's last signature is checked.
type capturedLog struct {
	history *keys.History  // nil while its keys are not known
	created system.Created // what its record 0 says, unverified
	lines   []*lineSummary

	lastSigned signedLine   // of this run
	waiting    []signedLine // for a key that a later line may give
	rotations  []signedLine // that do not follow from the history yet
}

// A signedLine is kept whole until its signature can be checked.
type signedLine struct {
	*lineSummary
	text []byte
}

func (l *capturedLog) add(ends *line.Ends, at position, garbled bool) {
	s := &lineSummary{seq: ends.Seq, hash: sha256.Sum256(ends.Line), at: at, key: int32(min(ends.Key, math.MaxInt32)), garbled: garbled} //nolint:gosec // it is bounded
	s.clock, _ = hlc.ParseStored(ends.HLC)                                                                                               // a malformed one is 0, which does not rise
	if _, err := hex.Decode(s.previous[:], ends.Previous); err != nil || !ends.Follows(&s.previous) {
		s.previous = record.Hash{0: 1} // the hash of no line
	}
	if last := l.lastSigned.lineSummary; last != nil {
		if before := l.lines[len(l.lines)-1]; s.previous != before.hash || s.seq != before.seq+1 || s.key != 0 && s.key != last.key || garbled {
			l.endRun()
		}
	}
	l.lines = append(l.lines, s)
	if s.key == 0 {
		return
	}
	l.lastSigned = signedLine{s, append(l.lastSigned.text[:0], ends.Line...)}
	if system.Is[system.Rotated](ends) && (l.history == nil || l.history.Add(ends.Line) != nil) {
		l.rotations = append(l.rotations, signedLine{s, bytes.Clone(ends.Line)})
	}
}

// endRun checks the one signature that covers a run, or keeps its line for later.
func (l *capturedLog) endRun() {
	last := l.lastSigned
	if last.lineSummary != nil && !l.check(last) {
		l.waiting = append(l.waiting, signedLine{last.lineSummary, bytes.Clone(last.text)})
	}
	l.lastSigned.lineSummary = nil
}

// check verifies a line under the key that it names, and reports whether that is known.
// Whether the key was in force can be told only from the whole history.
func (l *capturedLog) check(s signedLine) bool {
	var ends line.Ends
	switch {
	case l.history == nil || int(s.key) > l.history.Current():
		s.own = unknownKey
	case ends.Scan(s.text) && ends.SignedBy(l.history.Key(ends.Key)):
		s.own = valid
	default:
		s.own = invalid
	}
	return s.own != unknownKey
}

// settle checks the signatures that had to wait, sorts the lines by seq, and drops
// duplicates.
func (l *capturedLog) settle() {
	l.endRun()
	if l.history != nil {
		slices.SortStableFunc(l.rotations, func(a, b signedLine) int { return cmp.Compare(a.seq, b.seq) })
		for _, rotation := range l.rotations {
			_ = l.history.Add(rotation.text) // it is a duplicate, or the next signature is reported
		}
	}
	for _, s := range l.waiting {
		l.check(s)
	}
	slices.SortFunc(l.lines, func(a, b *lineSummary) int {
		if a.seq != b.seq {
			return cmp.Compare(a.seq, b.seq)
		}
		return cmp.Or(bytes.Compare(a.hash[:], b.hash[:]), cmp.Compare(b.own, a.own), a.at.compare(b.at))
	})
	l.lines = slices.CompactFunc(l.lines, func(a, b *lineSummary) bool { return a.hash == b.hash })
}

func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.file, other.file), cmp.Compare(p.line, other.line))
}

// withSeq returns the settled lines that have the seq of the one at i, in the order of
// their hashes. i is the first or the last of them.
func (l *capturedLog) withSeq(i int) []*lineSummary {
	from, to := i, i+1
	for from > 0 && l.lines[from-1].seq == l.lines[i].seq {
		from--
	}
	for to < len(l.lines) && l.lines[to].seq == l.lines[i].seq {
		to++
	}
	return l.lines[from:to]
}

// parentAmong returns the line that s names as the one before it, or nil.
func (s *lineSummary) parentAmong(lines []*lineSummary) *lineSummary {
	at, found := slices.BinarySearchFunc(lines, s, func(l, s *lineSummary) int { return bytes.Compare(l.hash[:], s.previous[:]) })
	if !found || lines[at].seq != s.seq-1 {
		return nil
	}
	return lines[at]
}

// traceSignatures passes each signature back along its chain.
func (l *capturedLog) traceSignatures() {
	var after []*lineSummary
	for end := len(l.lines); end > 0; end -= len(after) {
		lines := l.withSeq(end - 1)
		for _, s := range lines {
			s.best = s.own
		}
		for _, s := range after {
			if parent := s.parentAmong(lines); parent != nil {
				parent.best = max(parent.best, s.best)
			}
		}
		after = lines
	}
}
