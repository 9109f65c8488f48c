package policy

import (
	"fmt"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// A State is what is in force. It is not changed once it is shared: [State.With]
// makes the next one.
type State struct {
	system.Policy
	// Pruned is the pruning that reached furthest.
	Pruned system.Pruned
	// Since is the seq of the oldest record that the state depends on, or
	// [math.MaxInt64] if there is none.
	Since int64
	// Doubt says why the state may be incomplete, or is nil. The rest is then
	// all that is known.
	Doubt error
	// ErasuresUnsure says that the head shows Erased to be incomplete, or does not
	// reach as far as the unreadable records. Nobody may then be revealed.
	ErasuresUnsure bool

	lifted []string // the names of lifted holds
}

// Empty returns the state of a new log.
func Empty() *State { return &State{Since: math.MaxInt64} }

// With returns the state after one more journalled record.
func (s *State) With(ends *line.Ends) *State {
	next := *s
	next.apply(ends)
	return &next
}

// apply never changes an element that an earlier State can see.
func (s *State) apply(ends *line.Ends) {
	var err error
	switch {
	case system.Is[system.Pruned](ends):
		var pruned system.Pruned
		if pruned, err = system.Read[system.Pruned](ends.Line); pruned.FirstSeq >= s.Pruned.FirstSeq {
			s.Pruned = pruned
		}
	case system.Is[system.Policy](ends):
		s.Policy, err = system.Read[system.Policy](ends.Line)
		s.Since = ends.Seq
	default:
		err = s.change(ends)
		s.Since = min(s.Since, ends.Seq)
	}
	if err != nil && s.Doubt == nil {
		s.Doubt = &DoubtError{fmt.Sprintf("the record at seq %d cannot be understood: %v", ends.Seq, err)}
	}
}

func (s *State) change(ends *line.Ends) (err error) {
	switch {
	case system.Is[system.CatalogChanged](ends):
		s.Catalog, err = system.Read[system.CatalogChanged](ends.Line)
	case system.Is[system.DigestRotated](ends):
		s.Digest, err = system.Read[system.DigestRotated](ends.Line)
	case system.Is[system.PrivacyChanged](ends):
		s.Privacy, err = system.Read[system.PrivacyChanged](ends.Line)
		hidden := slices.Concat(s.EverHidden, s.Privacy.Protect, s.Privacy.Digest)
		slices.Sort(hidden)
		s.EverHidden, s.EverProtectBy = slices.Compact(hidden), s.EverProtectBy || s.Privacy.ProtectBy != ""
	case system.Is[system.TokenRevoked](ends):
		var revoked system.TokenRevoked
		revoked, err = system.Read[system.TokenRevoked](ends.Line)
		s.Revoked = append(s.Revoked, revoked.ID)
	case system.Is[system.Erased](ends):
		var erased system.Erased
		erased, err = system.Read[system.Erased](ends.Line)
		s.Erased = append(s.Erased, erased.Person)
	case system.Is[system.Lost](ends):
		var lost system.Lost
		lost, err = system.Read[system.Lost](ends.Line)
		s.Lost = append(s.Lost, lost)
	case system.Is[system.PredecessorPruned](ends):
		var pruned system.PredecessorPruned
		pruned, err = system.Read[system.PredecessorPruned](ends.Line)
		s.Predecessors = slices.Clone(s.Predecessors)
		if p := s.Predecessor(pruned.Log); p != nil && pruned.FirstSeq > p.Pruned.FirstSeq {
			p.Pruned = pruned.Pruned
		}
	case system.Is[system.HoldPlaced](ends):
		hold := system.Hold{Seq: ends.Seq, Placed: line.ParseTime(ends.RecordedAt), By: jsonx.Value(ends.Line).Get("principal").Text()}
		hold.HoldPlaced, err = system.Read[system.HoldPlaced](ends.Line)
		hold.NameReused = hold.Masked && hold.TermsHash == record.Hash{} && slices.Contains(s.lifted, hold.Name)
		s.Holds = append(s.Holds, hold)
	case system.Is[system.HoldLifted](ends):
		var lifted system.HoldLifted
		lifted, err = system.Read[system.HoldLifted](ends.Line)
		s.Holds = slices.DeleteFunc(slices.Clone(s.Holds), func(h system.Hold) bool { return h.Name == lifted.Name })
		s.lifted = append(s.lifted, lifted.Name)
	}
	return err
}

// Hold returns the hold in force with a name, or nil.
func (s *State) Hold(name string) *system.Hold {
	if at := slices.IndexFunc(s.Holds, func(h system.Hold) bool { return h.Name == name }); at >= 0 {
		return &s.Holds[at]
	}
	return nil
}

// Predecessor returns the predecessor with an id, or nil.
func (s *State) Predecessor(log string) *system.Predecessor {
	if at := slices.IndexFunc(s.Predecessors, func(p system.Predecessor) bool { return p.Log == log }); at >= 0 {
		return &s.Predecessors[at]
	}
	return nil
}

// For returns the state as it bears on a predecessor: the same holds and erasures, and that
// log's own pruning and losses.
func (s *State) For(p *system.Predecessor) *State {
	applied := *s
	applied.Pruned, applied.Lost = p.Pruned, p.Lost
	return &applied
}

// IsLost reports whether a recorded loss touches a range.
func (s *State) IsLost(r folder.Range) bool {
	return slices.ContainsFunc(s.Lost, func(l system.Lost) bool { return l.FirstSeq < r.End && l.LastSeq >= r.First })
}

// Unaccounted returns the first part of a range that no recorded loss covers, if there is one.
func (s *State) Unaccounted(r folder.Range) (rest folder.Range, ok bool) {
	for r.First < r.End {
		at := slices.IndexFunc(s.Lost, func(l system.Lost) bool { return l.FirstSeq <= r.First && r.First <= l.LastSeq })
		if at < 0 {
			break
		}
		r.First = s.Lost[at].LastSeq + 1
	}
	for _, l := range s.Lost {
		if l.FirstSeq > r.First {
			r.End = min(r.End, l.FirstSeq)
		}
	}
	return r, r.First < r.End
}

// A DoubtError says why the policy state cannot be established.
type DoubtError struct{ Cause string }

func (e *DoubtError) Error() string {
	return "it is not certain which holds and erasures are in force: " + e.Cause +
		". Nothing is pruned or erased until `auditseal repair` has fixed that"
}
