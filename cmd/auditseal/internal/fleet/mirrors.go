package fleet

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

func (n *Node) mirrorOptions() mirror.Options {
	opts := mirror.Options{Index: n.log.IndexWriter(), Logger: n.log.Logger()}
	if rules := n.log.Rules(); rules.Any() {
		opts.MayPrune = func(log *folder.Snapshot, segments []folder.Range, through time.Time) bool {
			if rules.MaxFiles == 0 && rules.MaxSize == 0 && time.Since(through) <= rules.Keep {
				return false
			}
			// A hold may have come after the log's own node pruned, and then this is the copy that it keeps.
			err := n.log.PermitInMirror(n.ctx, log, segments)
			if refusal, refused := errors.AsType[*retention.KeepError](err); err != nil && (!refused || refusal.Hold == nil) && n.ctx.Err() == nil {
				n.log.Logger().Warn("auditseal: a mirror keeps records that its writer has pruned", "log", log.History.Log, "reason", err)
			}
			return err == nil
		}
	}
	return opts
}

func (n *Node) observe(log string, clock hlc.Time) {
	own, err := n.log.Store()
	if err == nil {
		err = own.Observe(clock)
	}
	if err != nil && !n.skewed.Swap(true) {
		n.log.Logger().Warn("auditseal: another node's clock is not taken in", "log", log, "error", err)
	}
}

func (n *Node) following() []*follower {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.SortedFunc(maps.Values(n.followers), func(a, b *follower) int { return strings.Compare(a.log, b.log) })
}

func (n *Node) openMirrors() (all []*mirror.Mirror) {
	for _, f := range n.following() {
		f.set(func() {
			if f.mirror != nil {
				all = append(all, f.mirror)
			}
		})
	}
	return all
}

// Mirrors implements [control.Fleet].
func (n *Node) Mirrors() (logs search.Logs) {
	for _, m := range n.openMirrors() {
		if extent, _ := m.Extent(); extent.End > 0 {
			logs = append(logs, m.Source())
		}
	}
	return logs
}

// SaveMirrors implements [control.Fleet].
func (n *Node) SaveMirrors() {
	for _, m := range n.openMirrors() {
		_ = m.Save() // its follower meets the same error
	}
}

// Status describes the mirrors. A nil Node has none.
func (n *Node) Status() (all []MirrorStatus) {
	if n != nil {
		for _, f := range n.following() {
			all = append(all, f.status())
		}
	}
	return all
}
