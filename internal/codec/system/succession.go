package system

import "strings"

// A Predecessor is a closed log whose history this one continues, and keeps in its folder.
type Predecessor struct {
	// Link names the log, and its last record.
	Link `json:",inline"`
	Keys []string `json:"keys"` // the lines of its log.pub
	// Endorsement is that of record 0 of the log that took over from it.
	Endorsement string `json:"endorsement,omitempty"`
	// Through is when its last record was recorded.
	Through string `json:"through,omitempty"`
	// ReachedSeq is a later seq that the copy showed the log to have had, or 0.
	ReachedSeq int64 `json:"reached_seq,omitzero"`

	Pruned Pruned `json:"pruned,omitzero"` // by itself, or by a successor
	Lost   []Lost `json:"lost,omitempty"`
	// KeysLost says that the copy lacked the keys of some people who were not erased.
	KeysLost bool `json:"keys_lost,omitzero"`
}

// End returns the seq after its last record.
func (p *Predecessor) End() int64 { return p.Seq + 1 }

// PublicText returns the content of its log.pub.
func (p *Predecessor) PublicText() []byte { return []byte(strings.Join(p.Keys, "\n") + "\n") }

// PredecessorPruned is [Pruned] for a predecessor, which can take no record of its own.
type PredecessorPruned struct {
	Log    string `json:"log"`
	Pruned `json:",inline"`
}

// Action implements [Detail].
func (PredecessorPruned) Action() string { return "auditseal.predecessor.pruned" }
