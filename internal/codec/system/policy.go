package system

import (
	"time"

	"github.com/auditseal/auditseal/record"
)

// Policy restates all that is in force, so that no earlier record is needed to
// know it. It replaces whatever earlier records said.
type Policy struct {
	// Holds is always written, since a record drops a detail that is empty.
	Holds   []Hold   `json:"holds"`
	Erased  []string `json:"erased,omitempty"`  // pseudonyms
	Revoked []string `json:"revoked,omitempty"` // ids of tokens
	Lost    []Lost   `json:"lost,omitempty"`

	Catalog CatalogChanged `json:"catalog,omitzero"`
	Privacy PrivacyChanged `json:"privacy,omitzero"`
	Digest  DigestRotated  `json:"digest,omitzero"`
	// EverHidden are the paths that were protected or digested at any time.
	EverHidden []string `json:"ever_hidden,omitempty"`
	// EverProtectBy says that protect_by was set at some time, so that a
	// person's key may be used in events with another principal.
	EverProtectBy bool `json:"ever_protect_by,omitzero"`

	// Predecessors are the logs that this one keeps, oldest first.
	Predecessors []Predecessor `json:"predecessors,omitempty"`
}

// A Hold is a legal hold that has not been lifted.
type Hold struct {
	HoldPlaced `json:",inline"`
	// Log is the predecessor in which it was placed, and whose Seq that is, or "".
	Log    string    `json:"log,omitempty"`
	Seq    int64     `json:"seq"`
	Placed time.Time `json:"placed"`
	By     string    `json:"by"`
	// NameReused says that an earlier hold had the name. It matters only
	// without a TermsHash, since that hold's terms could then pass for these.
	NameReused bool `json:"name_reused,omitzero"`
}

// Is reports whether two holds came from the same record.
func (h *Hold) Is(other *Hold) bool {
	return h.Log == other.Log && h.Seq == other.Seq && h.Name == other.Name
}

// Lost says that the records from FirstSeq through LastSeq are damaged or
// missing, and that an operator has given up on getting them back.
type Lost struct {
	FirstSeq int64  `json:"first_seq"`
	LastSeq  int64  `json:"last_seq"`
	File     string `json:"file,omitempty"`
	Cause    string `json:"cause,omitempty"`
}

// PolicyAccepted says that the policy state could not be confirmed, and that an
// operator has let the log go on with what is known of it. A [Policy] follows.
type PolicyAccepted struct {
	Cause string `json:"cause"`
}

// Action implements [Detail].
func (Policy) Action() string { return "auditseal.policy.stated" }

// Action implements [Detail].
func (Lost) Action() string { return "auditseal.records.lost" }

// Action implements [Detail].
func (PolicyAccepted) Action() string { return "auditseal.policy.accepted" }

func (Lost) outcome() record.Outcome { return record.Failure }
