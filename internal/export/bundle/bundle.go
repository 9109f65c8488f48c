// Package bundle defines the files of an export bundle. docs/reference/export.md describes them.
//
// Package export writes bundles and package verify checks them, and this is what they
// share.
package bundle

import (
	"crypto/sha256"
	"fmt"
	"math/bits"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/record"
)

// The files in a bundle. The keys and the checkpoint are named as in a log folder.
const (
	Records      = "records.jsonl"
	Proofs       = "proofs.jsonl"
	Instructions = "README.txt"
	ManifestFile = "manifest.json"
	Signature    = "manifest.sig"
)

// The versions of a manifest.
const (
	Plain  = 1 // one log's rows and proofs
	Nested = 2 // a plain bundle for each log of a node
)

// A Manifest says what a bundle holds.
type Manifest struct {
	Version   int              `json:"version"`
	Log       string           `json:"log"`
	Created   string           `json:"created"`
	Selection system.Selection `json:"selection"`
	Redacted  []string         `json:"redacted,omitempty"`
	Revealed  bool             `json:"revealed,omitzero"`
	Records   int64            `json:"records"`
	// FirstKept is the log's first seq at the time, if it had been pruned.
	FirstKept int64 `json:"first_kept_seq,omitzero"`
	// LeftOut are records that the selection could reach, and that could not be verified.
	LeftOut []system.LeftOut `json:"left_out,omitempty"`
	// SkippedRotations are the seqs of key rotations that lie in damage, so that no gap can end there.
	SkippedRotations []int64 `json:"skipped_rotations,omitempty"`
	// RecordedAt is the seq of the record of this export. It is 0 for one from a
	// read-only copy, which has no signature either.
	RecordedAt int64 `json:"recorded_at_seq,omitzero"`
	// PartOf is the log of the node whose nested bundle held this one.
	PartOf string `json:"part_of,omitempty"`
	// Predecessors are the logs before this one, oldest first, with their keys and endorsements.
	Predecessors []system.Predecessor `json:"predecessors,omitempty"`
	// Logs are those of a nested bundle, the exporting node's first.
	Logs   []Inner  `json:"logs,omitempty"`
	Behind []Caveat `json:"behind,omitempty"`
	Files  []File   `json:"files"`
}

// An Inner is one log of a nested bundle.
type Inner struct {
	Log string `json:"log"`
	// Keys are the lines of its log.pub, as the exporting node has pinned them.
	Keys    [2]string `json:"keys"`
	Records int64     `json:"records"`
}

// InnerName is the file that holds a log's bundle in a nested one.
func InnerName(log string) string { return "logs/" + log + ".zip" }

// A Caveat says why records of one log, or of any mirror if it names none, may be missing.
type Caveat struct {
	Log     string `json:"log,omitempty"`
	Message string `json:"message"`
}

// A File is an entry of the bundle, with the hash that the manifest gives for it.
type File struct {
	Name   string      `json:"name"`
	SHA256 record.Hash `json:"sha256"`
}

// SignedText is the text of the note in manifest.sig. It can be read neither
// as a record nor as a checkpoint.
func SignedText(manifest []byte) string {
	return fmt.Sprintf("auditseal export v1\nmanifest %x\n", sha256.Sum256(manifest))
}

// A Gap stands for records that the bundle leaves out, or holds in altered form.
// Together with the rows between them, the gaps rebuild the log's whole tree:
// they are the inclusion proofs of all rows, with every shared hash given once.
type Gap struct {
	From int64 `json:"from"`
	To   int64 `json:"to"` // not included
	// Subtrees are the roots of the largest perfect subtrees that fill the gap, left to right.
	Subtrees [][32]byte `json:"subtrees"`
}

// Level returns the height of the first subtree that fills [from, to).
func Level(from, to int64) int {
	return min(bits.TrailingZeros64(uint64(from)), bits.Len64(uint64(to-from))-1)
}
