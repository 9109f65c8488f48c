package folder

import (
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
)

// PolicyState is what the state journal says is in force.
type PolicyState struct {
	Catalog system.CatalogChanged
	Privacy system.PrivacyChanged
	Digest  system.DigestRotated
	// EverHidden are the paths that were protected or digested at any time.
	EverHidden []string
	Holds      []Hold
	Pruned     system.Pruned
	Revoked    []string // ids of tokens
	// Seqs has the seq of every record that the journal has a copy of.
	Seqs []int64
}

// A Hold is a legal hold that has not been lifted.
type Hold struct {
	system.HoldPlaced `json:",inline"`
	Seq               int64     `json:"seq"`
	Placed            time.Time `json:"placed"`
	By                string    `json:"by"`
}

// ReadPolicy reads the state journal. It verifies nothing.
func ReadPolicy(fsys fs.FS) (PolicyState, error) { return readPolicy(fsys, nil) }

// VerifyPolicy is [ReadStanding] for a caller who will destroy something by it.
func VerifyPolicy(fsys fs.FS) (PolicyState, error) {
	public, err := ReadPublic(fsys)
	if err != nil {
		return PolicyState{}, err
	}
	history, err := ReadHistory(fsys, public)
	if err != nil {
		return PolicyState{}, err
	}
	return readPolicy(fsys, history)
}

func readPolicy(fsys fs.FS, history *keys.History) (standing PolicyState, err error) {
	for ends, err := range State.Records(fsys, history) {
		if err != nil {
			return standing, err
		}
		if err := standing.apply(ends); err != nil {
			return standing, &JournalError{Journal: State, Line: len(standing.Seqs) + 1, Err: err}
		}
		standing.Seqs = append(standing.Seqs, ends.Seq)
	}
	slices.Sort(standing.EverHidden)
	standing.EverHidden = slices.Compact(standing.EverHidden)
	return standing, nil
}

func (s *PolicyState) apply(ends *line.Ends) (err error) {
	switch {
	case system.Is[system.CatalogChanged](ends):
		s.Catalog, err = system.Read[system.CatalogChanged](ends.Line)
	case system.Is[system.PrivacyChanged](ends):
		s.Privacy, err = system.Read[system.PrivacyChanged](ends.Line)
		s.EverHidden = slices.Concat(s.EverHidden, s.Privacy.Protect, s.Privacy.Digest)
	case system.Is[system.DigestRotated](ends):
		s.Digest, err = system.Read[system.DigestRotated](ends.Line)
	case system.Is[system.Pruned](ends):
		s.Pruned, err = system.Read[system.Pruned](ends.Line)
	case system.Is[system.TokenRevoked](ends):
		var revoked system.TokenRevoked
		revoked, err = system.Read[system.TokenRevoked](ends.Line)
		s.Revoked = append(s.Revoked, revoked.ID)
	case system.Is[system.HoldPlaced](ends):
		hold := Hold{Seq: ends.Seq, Placed: line.ParseTime(ends.RecordedAt), By: jsonx.Value(ends.Line).Get("principal").Text()}
		hold.HoldPlaced, err = system.Read[system.HoldPlaced](ends.Line)
		s.Holds = append(s.Holds, hold)
	case system.Is[system.HoldLifted](ends):
		var lifted system.HoldLifted
		lifted, err = system.Read[system.HoldLifted](ends.Line)
		s.Holds = slices.DeleteFunc(s.Holds, func(h Hold) bool { return h.Name == lifted.Name })
	}
	return err
}
