// Package sender verifies, as they arrive, the lines of systems that sign them:
// other auditseal logs, and TKeeper. docs/reference/listeners.md says what that proves.
package sender

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// A Checker follows the senders' lines. Its methods may be called from any goroutine.
// A nil Checker inspects nothing and has no keys.
type Checker struct {
	senders atomic.Pointer[[]Sender]
	alarms  *alarms
	logs    *logs
}

// New returns a checker that calls raise with a sender's name and what is wrong.
// Findings of one kind are raised once a minute at most, with their number.
func New(settings Settings, raise func(subject, message string)) *Checker {
	c := &Checker{alarms: newAlarms(raise)}
	c.logs = newLogs(settings.Folder, c.alarms)
	c.Replace(settings)
	return c
}

// Replace puts other senders in force. What is known of their logs is kept.
func (c *Checker) Replace(settings Settings) {
	senders := slices.Clone(settings.Senders)
	c.logs.replace(senders)
	c.senders.Store(&senders)
}

// Close raises what is still only counted, and releases the folder. It must
// come after the last Inspect, and while raise still works.
func (c *Checker) Close() error {
	err := c.logs.close()
	c.alarms.close()
	return err
}

// TKeeperKeys returns the keys of that version, of every TKeeper among the senders.
func (c *Checker) TKeeperKeys(version int) (found []ed25519.PublicKey) {
	if c == nil {
		return nil
	}
	for _, s := range *c.senders.Load() {
		if key := s.Key.tkeeper[version]; key != nil {
			found = append(found, key)
		}
	}
	return found
}

// Inspect verifies items that are about to be stored, in the order that caller
// sent them. It neither changes nor keeps them.
func (c *Checker) Inspect(caller *auth.Caller, items []reader.Item) {
	if c == nil || len(*c.senders.Load()) == 0 {
		return
	}
	defer c.alarms.flush()
	in := &inspection{alarms: c.alarms, caller: caller.Kind + ":" + caller.ID, all: *c.senders.Load()}
	for _, s := range in.all {
		if s.Submitter == caller.Party && s.Submitter.Kind != "" {
			in.bound = append(in.bound, s)
		}
	}
	var lines []storedLine
	for i := range items {
		item := &items[i]
		var ends line.Ends
		switch {
		case ends.Scan(item.Raw): // even if it is rejected, it is a link of its chain
			lines = append(lines, storedLine{Ends: ends})
		case item.Err != nil: // it will not be stored as an event
		case item.Entry.Format == "tkeeper":
			in.checkTKeeper(item.Raw)
		case in.bound != nil:
			in.raise(&in.bound[0], foreign, "an event is not a line as the sender signed it")
		case item.Entry.Format == "auditseal":
			id := item.Entry.RawDetail.Get("log").Text()
			if owner := c.logs.owner(id); owner != nil {
				in.raise(owner, foreign, "an event claims the log %s, and is not a line as that log stored it", id)
			}
		}
	}
	c.logs.checkRuns(in, splitRuns(lines))
}

// An inspection is one call of [Checker.Inspect].
type inspection struct {
	alarms *alarms
	caller string
	// bound are the senders that name the caller as their submitter.
	all, bound []Sender
}

func (in *inspection) raise(s *Sender, kind findingKind, format string, values ...any) {
	in.alarms.add(s.Name, kind, fmt.Sprintf(format, values...)+"; delivered by "+in.caller)
}

// checkTKeeper checks one signature, since TKeeper's lines are not chained.
func (in *inspection) checkTKeeper(text []byte) {
	candidates := in.bound
	if candidates == nil {
		// A line does not say which TKeeper wrote it, so only a key without a submitter lays claim to it.
		unbound := slices.IndexFunc(in.all, func(s Sender) bool { return s.Key.tkeeper != nil && s.Submitter.Kind == "" })
		if unbound < 0 {
			return
		}
		candidates = slices.Concat(in.all[unbound:], in.all[:unbound])
	}
	parsed, err := tkeeper.Parse(text)
	members := 0
	for range jsonx.Value(text).Members() {
		members++
	}
	switch blamed := &candidates[0]; {
	case err != nil:
		in.raise(blamed, badSignature, "a TKeeper line cannot be verified: %v", err)
	case !slices.ContainsFunc(candidates, func(s Sender) bool { return s.Key.tkeeper[parsed.KeyVersion] != nil }):
		in.raise(blamed, unknownKey, "the TKeeper event %.64q names key %d, which is not known; if TKeeper has rotated, add the key and reload", parsed.ID, parsed.KeyVersion)
	case !slices.ContainsFunc(candidates, func(s Sender) bool { return parsed.Verify(s.Key.tkeeper[parsed.KeyVersion]) }):
		in.raise(blamed, badSignature, "the TKeeper event %.64q is altered or forged: its signature is not valid under key %d", parsed.ID, parsed.KeyVersion)
	case members != 2:
		in.raise(blamed, badSignature, "the TKeeper event %.64q has keys beside it that its signature does not cover", parsed.ID)
	}
}
