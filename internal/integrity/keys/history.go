package keys

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"sort"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
)

// A History is the chain of integrity keys that leads on from a log.pub.
// Each hand-over in it has been verified.
type History struct {
	*Public
	Handovers []Handover
}

// A Handover is a verified auditseal.key.rotated record.
type Handover struct {
	system.Rotated
	Seq        int64
	RecordedAt time.Time
	Line       []byte
}

// Add verifies a rotation line against the newest key, and appends it.
func (h *History) Add(stored []byte) error {
	var ends line.Ends
	if !ends.Scan(stored) || !system.Is[system.Rotated](&ends) {
		return errors.New("not a key rotation record")
	}
	if ends.Seq <= h.LastSeq() {
		return fmt.Errorf("the key rotation at seq %d is out of order", ends.Seq)
	}
	if err := h.Check(&ends); err != nil {
		return err
	}
	rotated, err := system.Read[system.Rotated](stored)
	if err != nil {
		return err
	}
	if rotated.Version != h.Current()+1 || len(rotated.PublicKey) != ed25519.PublicKeySize {
		return fmt.Errorf("the key rotation at seq %d does not hand over to a version %d", ends.Seq, h.Current()+1)
	}
	h.Handovers = append(h.Handovers, Handover{
		Rotated: rotated, Seq: ends.Seq, RecordedAt: line.ParseTime(ends.RecordedAt), Line: bytes.Clone(stored),
	})
	return nil
}

// Current returns the newest version.
func (h *History) Current() int { return len(h.Handovers) + 1 }

// LastSeq returns the seq of the newest hand-over, or 0.
func (h *History) LastSeq() int64 {
	if len(h.Handovers) == 0 {
		return 0
	}
	return h.Handovers[len(h.Handovers)-1].Seq
}

// VersionAt returns the one version that may sign the record at seq.
func (h *History) VersionAt(seq int64) int {
	if seq > h.LastSeq() {
		return h.Current()
	}
	return 1 + sort.Search(len(h.Handovers), func(i int) bool { return h.Handovers[i].Seq >= seq })
}

// Key returns the public key of a version, or nil.
func (h *History) Key(version int) ed25519.PublicKey {
	switch {
	case version == 1:
		return h.First
	case version < 1 || version > h.Current():
		return nil
	}
	return h.Handovers[version-2].PublicKey
}

// Verifier returns the newest key as a verifier of notes.
func (h *History) Verifier() (note.Verifier, error) {
	return integrityVerifier(h.Log, h.Current(), h.Key(h.Current()))
}

// Check verifies that a line belongs to this log, and is signed by the key in
// force at its seq.
func (h *History) Check(ends *line.Ends) error {
	switch version := h.VersionAt(ends.Seq); {
	case string(ends.Log) != h.Log:
		return fmt.Errorf("the record belongs to the log %q, not to %s", ends.Log, h.Log)
	case ends.Key == 0:
		return fmt.Errorf("the record at seq %d is not signed", ends.Seq)
	case ends.Key != version:
		return fmt.Errorf("the record at seq %d names key %d, but key %d was in force", ends.Seq, ends.Key, version)
	case !ends.SignedBy(h.Key(version)):
		return fmt.Errorf("the signature at seq %d is not valid under key %d", ends.Seq, version)
	}
	return nil
}
