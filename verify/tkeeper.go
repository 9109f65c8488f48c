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

var tkeeperNaming = naming{
	system: "TKeeper", example: "audit-current.ndjson",
	pattern: lazy.Regexp(`^(.*)-(?:current|(\d{8})_(\d{6})-(\d+))\..+$`),
}

const tkeeperOpening = `{"event":{`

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
	c.report.leftOpen("That no line or file was removed, repeated or moved: TKeeper signs each line alone, and does not chain them.")
	c.report.leftOpen("That nobody who holds one of the keys wrote or replaced a line later.")
	return c.conclude()
}

type tkeeperCheck struct {
	*foreignLog
	keys  map[int]ed25519.PublicKey
	valid int64

	batch      []foreignLine
	batchBytes int
	// keyless is the run of lines just seen whose key was not given.
	keyless struct {
		first   spot
		version int
		count   int64
	}
}

func (c *tkeeperCheck) read(file int) {
	var pretty foreignLine // an object that a pretty-printer spread over lines
	for line, err := range c.lines(file) {
		switch {
		case err != nil:
			c.stopped(line.spot, err)
		case pretty.text == nil && string(line.text) != "{":
			line.text = bytes.Clone(line.text)
			c.queue(line)
		case pretty.text == nil:
			pretty = foreignLine{spot: line.spot, text: []byte("{")}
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
	c.reportKeyless()
}

func (c *tkeeperCheck) queue(line foreignLine) {
	const batchLines, batchBytes = 4096, 4 << 20
	c.batch, c.batchBytes = append(c.batch, line), c.batchBytes+len(line.text)
	if len(c.batch) == batchLines || c.batchBytes >= batchBytes {
		c.flush()
	}
}

func (c *tkeeperCheck) flush() {
	for judged := range parallel.Map(c.batch, c.judge) {
		c.note(judged)
	}
	clear(c.batch)
	c.batch, c.batchBytes = c.batch[:0], 0
}

// A tkeeperVerdict is what one line turned out to be.
type tkeeperVerdict struct {
	at          spot
	version     int
	err         error // of [tkeeper.Parse]
	torn, glued bool
	valid       bool
	// before is the line that this one was glued to, if that lost only its line feed.
	before *tkeeperVerdict
}

// judge runs on any goroutine.
func (c *tkeeperCheck) judge(line foreignLine, v *tkeeperVerdict) {
	*v = tkeeperVerdict{at: line.spot}
	parsed, err := tkeeper.Parse(line.text)
	if errors.Is(err, tkeeper.ErrBody) {
		before, whole := unglue(line.text, tkeeperOpening)
		if jsontext.Value(before).IsValid() {
			v.before = new(tkeeperVerdict)
			c.judge(foreignLine{spot: line.spot, text: before}, v.before)
		}
		if v.glued = v.before != nil || whole != nil && isFragment(before, tkeeperOpening); v.glued {
			parsed, err = tkeeper.Parse(whole)
		} else {
			v.torn = line.unended && isFragment(line.text, tkeeperOpening)
		}
	}
	v.version, v.err = parsed.KeyVersion, err
	v.valid = err == nil && parsed.Verify(c.keys[parsed.KeyVersion])
}

func (c *tkeeperCheck) note(v *tkeeperVerdict) {
	if v.before != nil {
		c.note(v.before)
	}
	switch {
	case v.torn:
		c.found(v.at, CrashDamage, "torn_tail", "the file ends in an unfinished line")
		return
	case errors.Is(v.err, tkeeper.ErrBody):
		c.found(v.at, Tampered, "malformed", v.err.Error())
		return
	case v.glued:
		c.found(v.at, CrashDamage, "glued_line", "a crash cut a line short, and the next one was written after it")
	}
	c.report.Records++
	switch {
	case v.valid:
		c.valid++
	case v.err != nil:
		c.found(v.at, Tampered, "bad_signature", v.err.Error())
	case c.keys[v.version] != nil:
		c.found(v.at, Tampered, "bad_signature", fmt.Sprintf("key %d did not sign this event: it was altered, or that is another peer's key", v.version))
	case c.keyless.count > 0 && c.keyless.version == v.version:
		c.keyless.count++
	default:
		c.reportKeyless()
		c.keyless.first, c.keyless.version, c.keyless.count = v.at, v.version, 1
	}
}

func (c *tkeeperCheck) reportKeyless() {
	if run := &c.keyless; run.count > 0 {
		c.found(run.first, Unchecked, "unknown_key", fmt.Sprintf(
			"key %d was not given, so its lines from here on (%d) were not checked; add it to the keys", run.version, run.count))
		run.count = 0
	}
}
