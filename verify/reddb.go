package verify

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

var redDBNaming = fileNaming{
	system: "RedDB", example: ".audit.log",
	pattern: lazy.Regexp(`^(\.audit\.log)(?:\.(\d+))?(?:\.zst|\.gz)?$`),
}

const redDBPrefix = `{"action":`

// RedDB checks the hash chain of a RedDB audit file, or of a folder with its
// rolled archives. The chain has no key, so opts gives only Progress.
func RedDB(ctx context.Context, path string, opts Options) (*Report, error) {
	if opts.Key != nil {
		return nil, errors.New("a RedDB log is not signed, so a key would prove nothing; leave it out")
	}
	log, err := openForeign(ctx, path, redDBNaming, opts)
	if err != nil {
		return nil, err
	}
	c := redDBCheck{redDBChain: newRedDBChain(log)}
	for file := range log.files {
		for line, err := range log.lines(file) {
			if err != nil {
				c.reportReadError(line.foreignPos, err)
				c.skip()
			} else {
				c.check(line)
			}
		}
	}
	c.closeChain()

	r := &log.report
	switch {
	case len(r.Findings) > 0:
		r.notProved("That nothing was removed or moved where a finding is: an honest break can be imitated.")
	case r.Records > 0:
		r.proved("The lines (%d) form one unbroken chain: none before the last was edited, removed or inserted on its own.", r.Records)
	}
	if log.continues {
		r.notProved("That this file follows the older ones beside it; verify the folder to check that.")
	}
	r.notProved("That the chain was not rebuilt: it has no key, so anyone who can write the files can change a line and hash the rest again.")
	r.notProved("That the end is as it was written: a cut tail, an edited last line or added lines after it cannot be noticed.")
	return log.conclude()
}

type redDBCheck struct {
	*redDBChain
	compacted []byte
	// joined is the hash of the last line if it was joined. A writer that restarts
	// there links to all of it, and one that runs on links to the part that it wrote.
	joined *record.Hash
}

func (c *redDBCheck) check(line foreignLine) {
	joined := c.joined
	c.joined = nil
	previous, ok := c.parse(line.text)
	if !ok {
		c.checkBroken(line)
		return
	}
	if joined != nil && previous != nil && *previous == *joined {
		previous = &c.last
	}
	c.report.Records++
	c.link(line.foreignPos, previous, sha256.Sum256(line.text))
}

// parse returns a line's prev_hash, which is nil at the start of a chain.
func (c *redDBCheck) parse(text []byte) (previous *record.Hash, ok bool) {
	object, err := jsonx.CompactVerbatim(c.compacted[:0], text)
	if err != nil || bytes.HasPrefix(object, []byte(`{"v":1,"log":`)) { // ours have the same keys
		return nil, false
	}
	c.compacted = object
	var action, stamped bool
	for name, value := range object.Members() {
		switch string(name.Bytes()) {
		case "action":
			action = true
		case "ts_iso", "event_id":
			stamped = true
		case "prev_hash":
			previous = new(record.Hash)
			if previous.UnmarshalText(value.Bytes()) != nil {
				return nil, false
			}
		}
	}
	return previous, previous != nil || action && stamped
}

// checkBroken handles a line that does not parse, which is either crash damage or
// tampering.
func (c *redDBCheck) checkBroken(line foreignLine) {
	// A restarted writer takes the unterminated text for the last line, and links to it.
	before, whole := splitJoined(line.text, redDBPrefix)
	if previous, _ := c.parse(whole); previous != nil && *previous == sha256.Sum256(before) && before[0] == '{' {
		c.addFinding(line.foreignPos, CrashDamage, "glued_line", "a crash cut a line short, and the next one was written after it")
		c.report.Records++
		c.linkFragment(line.foreignPos, before, sha256.Sum256(whole))
		c.joined = new(record.Hash(sha256.Sum256(line.text)))
		return
	}
	if line.unterminated && line.file == len(c.files)-1 && isFragment(line.text, redDBPrefix) {
		c.addFinding(line.foreignPos, CrashDamage, "torn_tail", "the log ends in an unfinished line")
		c.linkFragment(line.foreignPos, line.text, sha256.Sum256(line.text))
		return
	}
	c.addFinding(line.foreignPos, Tampered, "malformed", "this is not a line of a RedDB log, nor what a crash leaves of one")
	c.skip()
}

// linkFragment checks the prev_hash of a cut line, if the cut came after it.
func (c *redDBCheck) linkFragment(at foreignPos, fragment []byte, hash record.Hash) {
	decoder := jsontext.NewDecoder(bytes.NewReader(fragment))
	for _, err := decoder.ReadToken(); err == nil; {
		var name, value jsontext.Value
		if name, err = decoder.ReadValue(); err != nil {
			break
		}
		isLink := string(name) == `"prev_hash"`
		var previous record.Hash
		if value, err = decoder.ReadValue(); err == nil && isLink && previous.UnmarshalText(jsonx.Value(value).Bytes()) == nil {
			c.link(at, &previous, hash)
			return
		}
	}
	c.addUnlinked(at, hash)
}
