package verify

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/parallel"
)

var tkeeperNaming = fileNaming{
	system: "TKeeper", example: "audit-current.ndjson",
	pattern: lazy.Regexp(`^(.*)-(?:current|(\d{8})_(\d{6})-(\d+))\..+$`),
}

const tkeeperPrefix = `{"event":{`

// TKeeper checks the signature of each line in a TKeeper audit file, or in a
// folder with its rolled archives, on all cores. opts.Key is the content of
// public-keys.json, an object from each key's version to its base64.
func TKeeper(ctx context.Context, path string, opts Options) (*Report, error) {
	if opts.Key == nil {
		return nil, errors.New("a TKeeper log holds no keys; give its public keys, as in --key public-keys.json")
	}
	keys, err := tkeeper.ParseKeys(opts.Key)
	if err != nil {
		return nil, fmt.Errorf("the key: %w", err)
	}
	log, err := openForeign(ctx, path, tkeeperNaming, opts)
	if err != nil {
		return nil, err
	}
	c := tkeeperCheck{foreignLog: log, keys: keys}
	for file := range log.files {
		c.read(file)
	}
	if c.valid > 0 {
		c.report.proved("The given keys signed the events of %d of the %d lines.", c.valid, c.report.Records)
	}
	c.report.notProved("That no line or file was removed, repeated or moved: TKeeper signs each line alone, and does not chain them.")
	c.report.notProved("That nobody who holds one of the keys wrote or replaced a line later.")
	return c.conclude()
}

// A tkeeperCheck verifies lines in batches on all cores, and reports them in order.
type tkeeperCheck struct {
	*foreignLog
	keys  map[int]ed25519.PublicKey
	valid int64

	batch      []foreignLine
	batchBytes int
	// unknownKey is the run of lines just seen whose key was not given.
	unknownKey struct {
		first   foreignPos
		version int
		count   int64
	}
}

func (c *tkeeperCheck) read(file int) {
	var pretty foreignLine // an object that a pretty-printer spread over lines
	for line, err := range c.lines(file) {
		switch {
		case err != nil:
			c.reportReadError(line.foreignPos, err)
		case pretty.text == nil && string(line.text) != "{":
			line.text = bytes.Clone(line.text)
			c.queue(line)
		case pretty.text == nil:
			pretty = foreignLine{foreignPos: line.foreignPos, text: []byte("{")}
		default:
			pretty.text = append(append(pretty.text, '\n'), line.text...)
			if line.text[0] == '}' || len(pretty.text) > maxForeignLine {
				c.queue(pretty)
				pretty.text = nil
			}
		}
	}
	if pretty.text != nil {
		c.queue(pretty)
	}
	c.flush()
	c.reportUnknownKey()
}

func (c *tkeeperCheck) queue(line foreignLine) {
	const batchLines, batchBytes = 4096, 4 << 20
	c.batch, c.batchBytes = append(c.batch, line), c.batchBytes+len(line.text)
	if len(c.batch) == batchLines || c.batchBytes >= batchBytes {
		c.flush()
	}
}

func (c *tkeeperCheck) flush() {
	for result := range parallel.Map(c.batch, c.checkLine) {
		c.reportLine(result)
	}
	clear(c.batch)
	c.batch, c.batchBytes = c.batch[:0], 0
}

// A tkeeperResult is what one line turned out to be.
type tkeeperResult struct {
	at           foreignPos
	version      int
	err          error // of [tkeeper.Parse]
	torn, joined bool
	valid        bool
	// before is the line that this one was joined to, if that lost only its line feed.
	before *tkeeperResult
}

// checkLine parses and verifies one line into v. It may run on any goroutine.
func (c *tkeeperCheck) checkLine(line foreignLine, v *tkeeperResult) {
	*v = tkeeperResult{at: line.foreignPos}
	parsed, err := tkeeper.Parse(line.text)
	if errors.Is(err, tkeeper.ErrBody) {
		before, whole := splitJoined(line.text, tkeeperPrefix)
		if jsontext.Value(before).IsValid() {
			v.before = new(tkeeperResult)
			c.checkLine(foreignLine{foreignPos: line.foreignPos, text: before}, v.before)
		}
		v.joined = v.before != nil || whole != nil && isFragment(before, tkeeperPrefix)
		if v.joined {
			parsed, err = tkeeper.Parse(whole)
		} else {
			v.torn = line.unterminated && isFragment(line.text, tkeeperPrefix)
		}
	}
	v.version, v.err = parsed.KeyVersion, err
	v.valid = err == nil && parsed.Verify(c.keys[parsed.KeyVersion])
}

func (c *tkeeperCheck) reportLine(v *tkeeperResult) {
	if v.before != nil {
		c.reportLine(v.before)
	}
	switch {
	case v.torn:
		c.addFinding(v.at, CrashDamage, "torn_tail", "the file ends in an unfinished line")
		return
	case errors.Is(v.err, tkeeper.ErrBody):
		c.addFinding(v.at, Tampered, "malformed", v.err.Error())
		return
	case v.joined:
		c.addFinding(v.at, CrashDamage, "glued_line", "a crash cut a line short, and the next one was written after it")
	}
	c.report.Records++
	switch {
	case v.valid:
		c.valid++
	case v.err != nil:
		c.addFinding(v.at, Tampered, "bad_signature", v.err.Error())
	case c.keys[v.version] != nil:
		c.addFinding(v.at, Tampered, "bad_signature", fmt.Sprintf("key %d did not sign this event: it was altered, or that is another peer's key", v.version))
	case c.unknownKey.count > 0 && c.unknownKey.version == v.version:
		c.unknownKey.count++
	default:
		c.reportUnknownKey()
		c.unknownKey.first, c.unknownKey.version, c.unknownKey.count = v.at, v.version, 1
	}
}

func (c *tkeeperCheck) reportUnknownKey() {
	if run := &c.unknownKey; run.count > 0 {
		c.addFinding(run.first, Unchecked, "unknown_key", fmt.Sprintf(
			"key %d was not given, so its lines from here on (%d) were not checked; add it to the keys", run.version, run.count))
		run.count = 0
	}
}
