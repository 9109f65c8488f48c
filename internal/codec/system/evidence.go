package system

import "github.com/auditseal/auditseal/record"

// A Selection is a search, with whatever it said about hidden values masked.
type Selection struct {
	Terms         string  `json:"terms,omitempty"`
	Tenant        *string `json:"tenant,omitempty"`
	Since         string  `json:"since,omitempty"`
	Until         string  `json:"until,omitempty"`
	RecordedSince string  `json:"recorded_since,omitempty"`
	RecordedUntil string  `json:"recorded_until,omitempty"`
}

// Exported says that records are about to be handed out.
type Exported struct {
	Selection `json:",inline"`
	Format    string   `json:"format"`
	Count     int64    `json:"count"`
	Redact    []string `json:"redact,omitempty"`
	Reveal    bool     `json:"reveal,omitzero"`
	// Logs are those that it covered, on a node that has mirrors.
	Logs    []string  `json:"logs,omitempty"`
	LeftOut []LeftOut `json:"left_out,omitempty"`
}

// LeftOut names records that an export's selection could reach, and that it could not verify.
type LeftOut struct {
	Log      string `json:"log"`
	FirstSeq int64  `json:"first_seq"`
	LastSeq  int64  `json:"last_seq"`
}

// Seqs returns the range of the records.
func (l LeftOut) Seqs() record.Range { return record.Range{First: l.FirstSeq, Last: l.LastSeq} }

// HoldPlaced stops pruning and erasure for the records that it selects.
type HoldPlaced struct {
	Name      string `json:"name"`
	Reason    string `json:"reason,omitempty"`
	Selection `json:",inline"`
	// Language is the version of the search language that the terms are in. Without it they
	// are in the first, which had no AND, OR or NOT.
	Language int `json:"language,omitzero"`
	// Masked says that the exact terms are kept in private/.
	Masked bool `json:"masked,omitzero"`
	// TermsHash is the SHA-256 of that file, which is salted. A hold from
	// before there were such hashes gets one when it is next restated.
	TermsHash record.Hash `json:"terms_hash,omitzero"`
}

// HoldLifted ends a hold.
type HoldLifted struct {
	Name   string `json:"name"`
	Reason string `json:"reason,omitempty"`
}

// Action implements [Detail].
func (Exported) Action() string { return "auditseal.records.exported" }

// Action implements [Detail].
func (HoldPlaced) Action() string { return "auditseal.hold.placed" }

// Action implements [Detail].
func (HoldLifted) Action() string { return "auditseal.hold.lifted" }
