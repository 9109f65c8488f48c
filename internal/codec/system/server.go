package system

import "github.com/auditseal/auditseal/record"

// TokenCreated says that a token is about to work.
type TokenCreated struct {
	ID      string `json:"id"`
	Name    string `json:"name"`
	Allow   string `json:"allow"`
	Tenant  string `json:"tenant,omitempty"`
	Expires string `json:"expires,omitempty"`
}

// TokenRevoked says that a token works no more.
type TokenRevoked struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// AuthFailed counts requests whose credential was missing or wrong.
type AuthFailed struct {
	Count int64  `json:"count"`
	Since string `json:"since"`
	Cause string `json:"cause"` // of the last
	// Name is that of the last credential, if it was a real one.
	Name string `json:"name,omitempty"`
}

// SignedIn says that a browser is about to get a session with the principal's token.
type SignedIn struct{}

// SignedOut says that a browser has given up its session.
type SignedOut struct{}

// Denied says that a known caller asked for what it may not have.
type Denied struct {
	Route string `json:"route"`
	Cause string `json:"cause"`
}

// RecordsRead says that records, or counts of them, are about to be shown.
type RecordsRead struct {
	Route     string `json:"route"`
	Selection `json:",inline"`
	Count     int64    `json:"count"`
	Seqs      []int64  `json:"seqs,omitempty"` // the first and the last
	CountBy   []string `json:"count_by,omitempty"`
	Reveal    bool     `json:"reveal,omitzero"`
}

// Rejected is recorded in place of an invalid event whose sender will not correct it.
type Rejected struct {
	Cause  string `json:"cause"`
	Format string `json:"format,omitempty"`
	Size   int    `json:"size"`
	Digest string `json:"digest"`
	Text   string `json:"text,omitempty"`
}

// Configured says which settings a collector runs with, or which it refused.
type Configured struct {
	// Generation counts the settings that have been in force since the start.
	Generation int64    `json:"generation"`
	Digest     string   `json:"digest,omitempty"` // of the file
	Sinks      []string `json:"sinks,omitempty"`
	// NeedsRestart names the sections whose changes are not in force.
	NeedsRestart []string `json:"needs_restart,omitempty"`
	Error        string   `json:"error,omitempty"`
}

// Started says that a collector takes requests.
type Started struct {
	Configured `json:",inline"`
	Version    string `json:"version"`
}

// Stopped says that a collector has shut down cleanly.
type Stopped struct{}

// Action implements [Detail].
func (TokenCreated) Action() string { return "auditseal.token.created" }

// Action implements [Detail].
func (TokenRevoked) Action() string { return "auditseal.token.revoked" }

// Action implements [Detail].
func (AuthFailed) Action() string { return "auditseal.auth.failed" }

// Action implements [Detail].
func (SignedIn) Action() string { return "auditseal.session.started" }

// Action implements [Detail].
func (SignedOut) Action() string { return "auditseal.session.ended" }

// Action implements [Detail].
func (Denied) Action() string { return "auditseal.request.denied" }

// Action implements [Detail].
func (RecordsRead) Action() string { return "auditseal.records.read" }

// Action implements [Detail].
func (Rejected) Action() string { return "auditseal.event.rejected" }

// Action implements [Detail].
func (Configured) Action() string { return "auditseal.config.reloaded" }

// Action implements [Detail].
func (Started) Action() string { return "auditseal.server.started" }

// Action implements [Detail].
func (Stopped) Action() string { return "auditseal.server.stopped" }

func (AuthFailed) outcome() record.Outcome { return record.Failure }
func (Denied) outcome() record.Outcome     { return record.Denied }
func (Rejected) outcome() record.Outcome   { return record.Failure }

func (c Configured) outcome() record.Outcome {
	if c.Error != "" {
		return record.Failure
	}
	return record.Success
}
