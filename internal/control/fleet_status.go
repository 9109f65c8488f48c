package control

import (
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/search"
)

// A MirrorStatus says how far this node has another's log.
type MirrorStatus struct {
	Log     string `json:"log"`
	Node    string `json:"node"`
	NextSeq int64  `json:"next_seq"`
	// Behind says that the log may have records which the mirror lacks.
	Behind bool   `json:"behind"`
	Error  string `json:"error,omitempty"`
	// Closed says that another log has taken over from it.
	Closed bool `json:"closed,omitzero"`
}

// A FleetStatus is what a running node knows of its mirrors.
type FleetStatus struct {
	// InTouch says that it knows which logs there are now.
	InTouch bool
	Mirrors []MirrorStatus
}

// FleetStatus returns nil unless the log has joined a fleet.
func (l *Log) FleetStatus() *FleetStatus {
	if fleet := l.fleet.Load(); fleet != nil {
		return new((*fleet).FleetStatus())
	}
	return nil
}

// Caveats says why a search of a node's logs, or of only one, may lack records.
// A nil FleetStatus is that of a folder whose mirrors nothing keeps up.
func (s *FleetStatus) Caveats(logs search.Logs, only string, r search.Request) []search.Caveat {
	if only != "" && only == logs[0].Log {
		return nil
	}
	all := s.lagCaveats(len(logs.Mirrors()) > 0)
	for _, p := range logs.Predecessors() {
		if p.Predecessor.KeysLost && !p.IsAllPruned() && asksForHidden(p, r) {
			all = append(all, search.Caveat{Log: p.Log, Message: "the backup lacked the keys of some people, whose protected values cannot be searched or revealed"})
		}
	}
	for _, mirror := range logs.Mirrors() {
		if asksForHidden(mirror, r) {
			all = append(all, search.Caveat{Log: mirror.Log, Message: "its protected values can be searched and revealed only on its own node"})
		}
	}
	return slices.DeleteFunc(all, func(c search.Caveat) bool { return only != "" && c.Log != "" && c.Log != only })
}

func (s *FleetStatus) lagCaveats(hasMirrors bool) (all []search.Caveat) {
	switch {
	case s == nil && hasMirrors:
		return []search.Caveat{{Message: "no collector is keeping up the mirrors in this folder, so they are as of its last run"}}
	case s == nil:
		return nil
	case !s.InTouch:
		all = append(all, search.Caveat{Message: "this node cannot reach the fleet, so the other nodes' newest records may be missing"})
	}
	for _, m := range s.Mirrors {
		if m.Behind {
			all = append(all, search.Caveat{Log: m.Log, Message: fmt.Sprintf("the mirror of node %s is behind, at seq %d", m.Node, m.NextSeq), Cause: m.Error})
		}
	}
	return all
}

// asksForHidden reports whether a search needs values that a mirror stores protected or
// digested.
func asksForHidden(mirror search.Source, r search.Request) bool {
	if len(r.Filter) == 0 && !r.Reveal {
		return false
	}
	hidden, _ := export.Hidden(mirror.FS) // a damaged journal shows elsewhere
	for term := range r.Filter.Leaves() {
		if term.Operator == filter.Word || term.AnyDepth || hidden.Covers(term.Path) {
			return len(hidden) > 0
		}
	}
	return len(hidden) > 0 && r.Reveal
}
