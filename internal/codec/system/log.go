package system

import (
	"time"

	"github.com/auditseal/auditseal/record"
)

// Created is record 0 of every log.
type Created struct {
	Keys        []string `json:"keys"` // the lines of log.pub
	Predecessor Link     `json:"predecessor,omitzero"`
	// Endorsement is a note over Keys and Predecessor, signed by another identity key.
	Endorsement string `json:"endorsement,omitempty"`
}

// A Link names one record of another log.
type Link struct {
	Log  string      `json:"log"`
	Seq  int64       `json:"seq"`
	Hash record.Hash `json:"hash"`
}

// Rotated hands over to the next integrity key. The outgoing key signs it.
type Rotated struct {
	Version   int      `json:"version"`
	PublicKey []byte   `json:"public_key"`
	Root      [32]byte `json:"root"` // of the tree of all earlier records
}

// Pruned says that the records before FirstSeq may be gone.
type Pruned struct {
	FirstSeq int64       `json:"first_seq"`
	PrevHash record.Hash `json:"prev_hash"`
	Subtrees [][32]byte  `json:"subtrees"`
	Rule     string      `json:"rule"`
	Through  string      `json:"through"` // the last recorded_at removed
	// PolicyKept says that the records from FirstSeq on are enough to know the
	// policy state: they restate whatever the removed ones had put in force.
	PolicyKept bool `json:"policy_kept,omitzero"`
}

// ThroughTime returns Through as a time, or the zero time if it is malformed.
func (p Pruned) ThroughTime() time.Time {
	through, _ := time.Parse(time.RFC3339Nano, p.Through)
	return through
}

// Repaired says that recovery set aside what followed the last signed record.
type Repaired struct {
	File   string      `json:"file"`
	Size   int64       `json:"size"`
	SHA256 record.Hash `json:"sha256"`
	// SignedSeqs are the validly signed lines in the file.
	SignedSeqs []int64 `json:"signed_seqs,omitempty"`
}

// Restored says that the writer put back what was deleted: the active segment,
// from its open handle, or lines of a journal, from the records.
type Restored struct {
	File string `json:"file"`
}

// Dropped counts events that were accepted without waiting, and then not stored.
type Dropped struct {
	Count int64  `json:"count"`
	Cause string `json:"cause"`
}

// Action implements [Detail].
func (Created) Action() string { return "auditseal.log.created" }

// Action implements [Detail].
func (Rotated) Action() string { return "auditseal.key.rotated" }

// Action implements [Detail].
func (Pruned) Action() string { return "auditseal.log.pruned" }

// Action implements [Detail].
func (Repaired) Action() string { return "auditseal.log.repaired" }

// Action implements [Detail].
func (Restored) Action() string { return "auditseal.file.restored" }

// Action implements [Detail].
func (Dropped) Action() string { return "auditseal.events.dropped" }

// RolledBack says that the log had once reached a later record than it ended with
// when it was opened. The seq numbers up to there name two records each.
type RolledBack struct {
	ReachedSeq  int64       `json:"reached_seq"`
	ReachedHash record.Hash `json:"reached_hash"`
}

// Action implements [Detail].
func (RolledBack) Action() string { return "auditseal.log.rolled_back" }
