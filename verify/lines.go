package verify

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/record"
)

var errNoKey = errors.New("lines carry no key of their own; give the log's log.pub (--key)")

// Lines verifies stored lines outside a folder: one signed line, or a stream
// that a sink's receiver captured. Lines may repeat, come from several logs,
// and stand among other output. name is used in findings.
//
// A log's keys come from [Options.Key] and [Options.KeyHistory], or from its
// record 0 if Key or [Options.Endorser] endorses that.
func Lines(ctx context.Context, r io.Reader, name string, opts Options) (*Report, error) {
	if len(opts.Witnesses) > 0 {
		return nil, errOnlyFolders
	}
	c, err := newStreamCheck(name, opts)
	if err != nil {
		return nil, err
	}
	lines, others := scanLines(r), int64(0)
	for lines.Scan() {
		c.at.line++
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\uFEFF")))
		var ends line.Ends
		switch stored := unwrap(text); {
		case ends.Scan(stored):
			c.checkLine(&ends)
		case bytes.Contains(text, []byte(`"recorded_at"`)) && bytes.Contains(text, []byte(`"hlc"`)):
			c.report.add(Finding{Kind: Unchecked, Code: "unproven", File: name, Line: c.at.line, Message: "this is not a line as the log stored it: it was cut, redacted or encoded again"})
		case len(text) > 0:
			others++
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	if err := lines.Err(); err != nil {
		return nil, err
	}
	if c.report.Records == 0 && len(c.report.Findings) == 0 {
		return nil, fmt.Errorf("%s holds no auditseal record; for another system's log, name its format (--from)", name)
	}
	c.conclude(others)
	return c.report.finish(), nil
}

// unwrap takes a stored line out of the object that the stdout sink puts it in.
func unwrap(text []byte) []byte {
	if at := bytes.Index(text, []byte(`":{"v":1,"log":"`)); at > 0 && bytes.Count(text[:at], []byte(`"`)) == 1 {
		return text[at+len(`":`) : len(text)-1]
	}
	return text
}

// A streamCheck is one pass over captured lines, which may belong to several logs.
type streamCheck struct {
	opts      Options
	report    Report
	at        location
	endorsers [][]byte
	logs      map[string]*stream
	// unproven are unsigned lines that no signature has covered so far.
	unproven map[record.Hash]Finding
}

// A stream is what has been seen of one log. Its lines come in runs: consecutive,
// chained lines, which their last signature covers.
type stream struct {
	history   *keys.History // nil if its keys are not known
	fromStart bool          // it began with record 0
	gaps      bool          // it has gaps that are no finding

	head           chain.Head
	first, reached int64         // the lowest seq seen, or -1, and after the highest
	unsigned       []record.Hash // since the last signature
	signed         []byte        // the last signed line of this run, not checked yet
	signedAt       location
	runStart       int64
	wrongKey       *Finding // about the run's first line that names a key which was not in force
}

func newStreamCheck(name string, opts Options) (*streamCheck, error) {
	c := &streamCheck{opts: opts, at: location{file: name}, logs: map[string]*stream{}, unproven: map[record.Hash]Finding{}}
	if opts.Key == nil && opts.Endorser == nil {
		return nil, errNoKey
	}
	if opts.Endorser != nil {
		c.endorsers = append(c.endorsers, opts.Endorser)
	}
	if opts.Key == nil {
		return c, nil
	}
	c.endorsers = append(c.endorsers, opts.Key)
	public, err := parseKey(opts.Key)
	if err != nil { // a lone identity key serves as an endorser
		_, err = parseIdentity(opts.Key)
		return c, err
	}
	history := &keys.History{Public: public}
	for rotation := range line.Each(pasted.Text(opts.KeyHistory)) {
		if err := history.Add(rotation); err != nil && len(rotation) > 0 {
			return nil, fmt.Errorf("the key history: %w", err)
		}
	}
	c.logs[public.Log] = &stream{history: history, first: -1}
	return c, nil
}

func (c *streamCheck) addFinding(kind Verdict, code string, at location, seqs *Range, message string) {
	c.report.add(Finding{Kind: kind, Code: code, File: at.file, Line: at.line, Seqs: seqs, Message: message})
}

// addLog learns the keys of a log from its record 0, if a given key endorses them.
func (c *streamCheck) addLog(ends *line.Ends) *stream {
	s := &stream{first: -1}
	c.logs[string(ends.Log)] = s
	if ends.Seq != 0 {
		c.addFinding(Unchecked, "unproven", c.at, nil, fmt.Sprintf("no given key is of the log %s, and its record 0 is not here", ends.Log))
		return s
	}
	created, _ := system.Read[system.Created](ends.Line) // a malformed one has no endorsement
	for _, endorser := range c.endorsers {
		if verifier, err := parseIdentity(endorser); err == nil && len(created.Keys) == 2 && keys.Endorsed(created, verifier) {
			if public, err := keys.ParsePublic([]byte(created.Keys[0] + "\n" + created.Keys[1])); err == nil {
				s.history = &keys.History{Public: public}
				return s
			}
		}
	}
	c.addFinding(Tampered, "not_endorsed", c.at, seqs(0, 0), fmt.Sprintf("no given key endorses the log %s", ends.Log))
	return s
}

func (c *streamCheck) checkLine(ends *line.Ends) {
	c.report.Records++
	s := c.logs[string(ends.Log)]
	if s == nil {
		s = c.addLog(ends)
	}
	if s.history == nil {
		return
	}
	if s.first < 0 {
		s.first, s.reached, s.runStart, s.fromStart = ends.Seq, ends.Seq, ends.Seq, ends.Seq == 0
		s.head = chain.Head{Log: string(ends.Log), Keys: s.history}
	} else if s.head.Check(ends).Has(chain.WrongSeq | chain.BrokenLink) {
		c.reportBreak(s, ends)
		s.head.Clock = 0 // a line that is sent again has an older one
	}
	faults := s.head.Advance(ends, sha256.Sum256(ends.Line))
	if faults.Has(chain.StaleClock) {
		c.addFinding(Tampered, "altered", c.at, seqs(ends.Seq, ends.Seq), "its hlc does not rise")
	}
	if faults.Has(chain.WrongKey) && s.wrongKey == nil {
		s.wrongKey = &Finding{Code: "bad_signature", File: c.at.file, Line: c.at.line, Seqs: seqs(ends.Seq, ends.Seq),
			Message: fmt.Sprintf("it names key %d, but key %d was in force", ends.Key, s.history.VersionAt(ends.Seq))}
	}
	s.first, s.reached = min(s.first, ends.Seq), max(s.reached, s.head.Next)
	if ends.Key == 0 {
		s.unsigned = append(s.unsigned, s.head.Hash)
		c.unproven[s.head.Hash] = Finding{Kind: Unchecked, Code: "unproven", File: c.at.file, Line: c.at.line, Seqs: seqs(ends.Seq, ends.Seq),
			Message: `unsigned, and no chain here leads on to a signature; use its proof, or sign = "record"`}
		return
	}
	for _, hash := range s.unsigned {
		delete(c.unproven, hash)
	}
	s.unsigned, s.signed, s.signedAt = s.unsigned[:0], append(s.signed[:0], ends.Line...), c.at
	if system.Is[system.Rotated](ends) {
		c.endRun(s, s.head.Next)
		if ends.Seq > s.history.LastSeq() {
			_ = s.history.Add(ends.Line) // if it is refused, the next signature is reported
		}
	}
}

// reportBreak ends the run at a line that does not continue it. Going back is no
// finding, since a sink may deliver a line twice.
func (c *streamCheck) reportBreak(s *stream, ends *line.Ends) {
	switch {
	case ends.Seq == s.head.Next:
		c.addFinding(Tampered, "altered", c.at, seqs(ends.Seq-1, ends.Seq-1), "altered: its hash is not the prev_hash of the record on this line")
	case ends.Seq > s.reached && s.fromStart && !c.opts.Filtered:
		c.addFinding(Tampered, "missing", c.at, seqs(s.reached, ends.Seq-1), "missing before this line; if the stream was filtered, say so (--filtered)")
	case ends.Seq > s.reached:
		s.gaps = true
	}
	c.endRun(s, ends.Seq)
	s.unsigned = s.unsigned[:0]
}

// endRun checks the one signature that covers a run of chained lines.
func (c *streamCheck) endRun(s *stream, nextStart int64) {
	var ends line.Ends
	if ends.Scan(s.signed) {
		if ends.Key > s.history.Current() {
			c.addFinding(Unchecked, "unproven", s.signedAt, seqs(s.runStart, ends.Seq), fmt.Sprintf("key %d is not known; give the log's keys.jsonl (--key-history)", ends.Key))
		} else if err := s.history.Check(&ends); err != nil {
			c.addFinding(Tampered, "bad_signature", s.signedAt, seqs(s.runStart, ends.Seq), "altered or forged: "+err.Error())
		} else if s.wrongKey != nil { // the valid signature shows that the key history reaches this far
			c.report.add(*s.wrongKey)
		}
	}
	s.signed, s.wrongKey, s.runStart = s.signed[:0], nil, nextStart
}

// conclude ends every run, and says what was proven. others counts the lines that were
// not records.
func (c *streamCheck) conclude(others int64) {
	r := &c.report
	var seen []string
	for _, log := range slices.Sorted(maps.Keys(c.logs)) {
		if s := c.logs[log]; s.first >= 0 {
			c.endRun(s, 0)
			seen = append(seen, log)
		}
	}
	for _, finding := range slices.SortedFunc(maps.Values(c.unproven), func(a, b Finding) int { return int(a.Line - b.Line) }) {
		r.add(finding)
	}
	for _, log := range seen {
		s := c.logs[log]
		if len(seen) == 1 {
			r.Log, r.Seqs = log, seqs(s.first, s.reached-1)
		}
		if len(r.Findings) == 0 {
			r.proved("the lines of %s, %s, are covered by its signatures", log, seqs(s.first, s.reached-1))
		}
		if s.gaps {
			r.notProved("that the gaps between the lines of %s hold nothing that should be here", log)
		}
	}
	r.notProved("that nothing came before or after these lines; only a folder and a kept checkpoint show that")
	if others > 0 {
		r.notProved("anything about %s of other output", units.Count(others, "line"))
	}
}
