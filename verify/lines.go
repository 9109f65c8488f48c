package verify

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/capture"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/util/units"
)

var errNoKey = errors.New("lines carry no key of their own; give the log's log.pub (--key)")

// Lines verifies stored lines outside a folder: one signed line, or a stream
// that a sink's receiver or a container runtime captured. Lines may repeat, come in
// any order and from several logs, and stand among other output. name is used in
// findings. It takes about 150 bytes of memory for each line.
//
// A log's keys come from [Options.Key] and [Options.KeyHistory], or from its
// record 0 if Key or [Options.Endorser] endorses that, or a predecessor whose keys are known.
func Lines(ctx context.Context, r io.Reader, name string, opts Options) (*Report, error) {
	c, err := newLinesCheck(opts)
	if err != nil {
		return nil, err
	}
	if err := c.read(ctx, r, name); err != nil {
		return nil, err
	}
	return c.conclude()
}

// LineFiles is [Lines] for the lines of several files together. Give a container
// runtime's files oldest first, since a line may be split between two.
func LineFiles(ctx context.Context, paths []string, opts Options) (*Report, error) {
	c, err := newLinesCheck(opts)
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(c.read(ctx, file, path), file.Close()); err != nil {
			return nil, err
		}
	}
	return c.conclude()
}

// A linesCheck collects captured lines by log. It judges them only once it has all, so
// that their order does not matter.
type linesCheck struct {
	opts      Options
	report    Report
	endorsers []note.Verifier
	logs      map[string]*capturedLog
	joiner    *capture.Joiner
	files     []string
	others    int64 // lines that are not records
}

func newLinesCheck(opts Options) (*linesCheck, error) {
	if len(opts.Witnesses) > 0 {
		return nil, errOnlyFolders
	}
	if opts.Key == nil && opts.Endorser == nil {
		return nil, errNoKey
	}
	c := &linesCheck{opts: opts, logs: map[string]*capturedLog{}}
	c.joiner = capture.NewJoiner(c.addLine)
	for _, key := range [][]byte{opts.Key, opts.Endorser} {
		if key == nil {
			continue
		}
		endorser, err := parseIdentity(key)
		if err != nil {
			return nil, err
		}
		c.endorsers = append(c.endorsers, endorser)
	}
	public, err := parseKey(opts.Key)
	if err != nil {
		return c, nil // a lone identity key serves as an endorser
	}
	history := &keys.History{Public: public}
	for rotation := range line.Each(pasted.Text(opts.KeyHistory)) {
		if err := history.Add(rotation); err != nil && len(rotation) > 0 {
			return nil, fmt.Errorf("the key history: %w", err)
		}
	}
	c.logs[public.Log] = &capturedLog{history: history}
	return c, nil
}

// read takes the lines of one file, which may be compressed or in UTF-16.
func (c *linesCheck) read(ctx context.Context, r io.Reader, name string) error {
	content, err := decompress(bufio.NewReader(r))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	defer content.Close()
	c.files = append(c.files, name)
	if err := c.joiner.Read(ctx, content, name); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (c *linesCheck) addLine(l capture.Line) {
	text := bytes.TrimSpace(l.Text)
	var ends line.Ends
	switch {
	case ends.Scan(capture.Unwrap(text)):
		c.report.Records++
		log := c.logs[string(ends.Log)]
		if log == nil {
			log = &capturedLog{}
			c.logs[string(ends.Log)] = log
		}
		if log.history == nil && ends.Seq == 0 {
			log.created, _ = system.Read[system.Created](ends.Line) // a malformed one has no endorsement
			log.history = c.endorsedKeys(string(ends.Log), log.created)
		}
		file := len(c.files) - 1
		if c.files[file] != l.File {
			file = slices.Index(c.files, l.File)
		}
		log.add(&ends, position{int32(file), l.Number}, l.Garbled) //nolint:gosec // it counts arguments
	case bytes.Contains(text, []byte(`"recorded_at"`)) && bytes.Contains(text, []byte(`"hlc"`)):
		c.report.add(Finding{Kind: Unchecked, Code: "unproven", File: l.File, Line: l.Number,
			Message: "this is not a line as the log stored it: it was cut, redacted or encoded again"})
	case len(text) > 0:
		c.others++
	}
}

// endorsedKeys returns the keys in a log's record 0, or nil unless a given key endorses them, or
// the key of its predecessor does.
func (c *linesCheck) endorsedKeys(log string, created system.Created) *keys.History {
	endorsers := c.endorsers
	if before := c.logs[created.Predecessor.Log]; before != nil && before.history != nil {
		endorsers = append(slices.Clip(endorsers), before.history.Identity)
	}
	if len(created.Keys) != 2 || !slices.ContainsFunc(endorsers, func(v note.Verifier) bool { return keys.Endorsed(created, v) }) {
		return nil
	}
	public, err := keys.ParsePublic([]byte(created.Keys[0] + "\n" + created.Keys[1]))
	if err != nil || public.Log != log {
		return nil
	}
	return &keys.History{Public: public}
}

// followEndorsements finds the keys of the logs whose record 0 came before their predecessor's.
func (c *linesCheck) followEndorsements() {
	successors, known := map[string][]string{}, []string{}
	for name, log := range c.logs {
		if before := log.created.Predecessor.Log; log.history == nil {
			successors[before] = append(successors[before], name)
		} else {
			known = append(known, name)
		}
	}
	for i := 0; i < len(known); i++ {
		for _, name := range successors[known[i]] {
			log := c.logs[name]
			if log.history = c.endorsedKeys(name, log.created); log.history != nil {
				known = append(known, name)
			}
		}
	}
}

// conclude judges each log, and says what was proven.
func (c *linesCheck) conclude() (*Report, error) {
	c.joiner.Flush()
	c.followEndorsements()
	r := &c.report
	if r.Records == 0 && len(r.Findings) == 0 {
		return nil, fmt.Errorf("%s holds no auditseal record; for another system's log, name its format (--from)", strings.Join(c.files, ", "))
	}
	spans := map[string]*Range{}
	for _, name := range slices.Sorted(maps.Keys(c.logs)) {
		log := c.logs[name]
		if len(log.lines) == 0 {
			continue
		}
		j := logVerdict{capturedLog: log, name: name, report: r, files: c.files, filtered: c.opts.Filtered}
		j.run()
		if log.history != nil {
			spans[name] = seqs(log.lines[0].seq, log.lines[len(log.lines)-1].seq)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(spans)) {
		if len(spans) == 1 {
			r.Log, r.Seqs = name, spans[name]
		}
		if len(r.Findings) == 0 {
			r.proved("the lines of %s, %s, are covered by its signatures", name, spans[name])
		}
	}
	r.notProved("that nothing came before or after these lines; only a folder and a kept checkpoint show that")
	if c.others > 0 {
		r.notProved("anything about %s of other output", units.Count(c.others, "line"))
	}
	return r.finish(), nil
}
