//go:build unix

package tail

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// restore puts a successor in the log's place.
func (r *rig) restore() {
	r.kill()
	r.earlier = r.sealed()
	successor := faultfs.New(1)
	_, err := succession.Create(r.t.Context(), successor, succession.Options{From: r.disk, Store: store.Options{Now: time.Now, Logger: logtest.Quiet()}})
	logtest.Check(r.t, err)
	r.disk = successor
}

// pruneAll removes every record so far.
func (r *rig) pruneAll() {
	logtest.Check(r.t, r.follower.ledger.store.CloseSegment(r.t.Context()))
	_, err := r.log.RotateKey(r.t.Context(), engine.Actor{})
	logtest.Check(r.t, err)
	r.follower.save()
	_, err = r.log.Prune(r.t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	logtest.Check(r.t, err)
}

// Each starts with a sealed from a.log.1, and b and c from a.log. Then d is written.
var losses = map[string]struct {
	do   func(r *rig)
	want string
}{
	"restored": {want: "a b c d", do: (*rig).restore},
	"restored without the position file": {want: "a b c d", do: func(r *rig) {
		r.kill()
		logtest.Check(r.t, r.disk.Remove(folder.FollowCache))
		r.restore()
	}},
	"restored three times, once unused": {want: "a b c x d", do: func(r *rig) {
		r.restore()
		r.write("a.log", events("x"))
		r.run()
		r.restore()
		r.restore()
	}},
	"restored from a backup that is older than some files": {want: "a b c x y d", do: func(r *rig) {
		older := r.disk.PowerCut()
		r.write("a.log", events("x"))
		r.rename("a.log.1", "a.log.2")
		r.rename("a.log", "a.log.1")
		r.compress("a.log.1", ".gz", func() {})
		r.write("a.log", events("y"))
		r.settle()
		r.kill()
		r.disk = older
		r.restore()
	}},
	"restored after the positions were pruned": {want: "d", do: func(r *rig) {
		r.pruneAll()
		r.restore()
	}},
	"restored from what backup copies, after a pruning": {want: "d", do: func(r *rig) {
		r.pruneAll()
		r.kill()
		copied := faultfs.New(1)
		_, err := backup.Run(r.t.Context(), copied, r.disk, backup.Options{})
		logtest.Check(r.t, err)
		r.disk = copied
		r.restore()
	}},
	"restored, and the copy lacks a sealed line": {want: "a b c d", do: func(r *rig) {
		r.restore()
		r.rename("a.log.1", "a.log.2")
		r.write("a.log.1", events("b"))
		r.truncate("a.log")
	}},
	"restored together with the file": {want: "a b c gap d", do: func(r *rig) {
		r.restore()
		r.write("copy", r.read("a.log"))
		r.rename("copy", "a.log")
	}},
	"restored, and the predecessor has no files": {want: "a b c gap a b c d", do: func(r *rig) {
		r.restore()
		logtest.Check(r.t, disk.RemoveAll(r.disk, folder.Predecessors))
	}},
	"every position is pruned and lost": {want: "gap a b c d", do: func(r *rig) {
		r.pruneAll()
		r.kill()
		logtest.Check(r.t, r.disk.Remove(folder.FollowCache))
	}},
	"the keys are damaged": {want: "a b c gap gap b c d", do: func(r *rig) {
		r.kill()
		logtest.Check(r.t, disk.WriteFile(r.disk, folder.FollowKeys, []byte("{}")))
	}},
}

func TestFilesGoOnAfterALoss(t *testing.T) {
	t.Parallel()
	for name, loss := range losses {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "a.log")
			r.write("a.log.1", events("a"))
			r.write("a.log", events("b", "c"))
			r.settle()
			loss.do(r)
			r.write("a.log", events("d"))
			r.checkForGood(strings.Fields(loss.want)...)
		})
	}
}

func TestAnErasureLosesNoPosition(t *testing.T) {
	t.Parallel()
	r := newRig(t, "vault.log")
	r.kill()
	r.protect = []string{"principal"}
	r.write("vault.log", `{"action":"a","outcome":"success","principal":"vault"}`+"\n")
	r.run()
	_, err := control.Wrap[auditseal.Log](r.log).Erase(t.Context(), "vault", "")
	logtest.Check(t, err)
	r.checkForGood("a")
}

func TestNoKeyIsLeftOfAFileThatIsGone(t *testing.T) {
	t.Parallel()
	r := newRig(t, "*.log")
	r.write("a.log", events("a"))
	r.run()
	r.write("b.log", events("b"))
	r.run()
	before, err := readKeys(r.disk)
	logtest.Check(t, err)
	confirmsGuess := func(keys *streamKeys) bool {
		guess := cursor{hash: hmac.New(sha256.New, keys.of(2))}
		_, _ = guess.Write([]byte(events("b"))) // a hash does not fail
		records := logtest.Records(t, r.disk.PowerCut())
		return bytes.Contains(records[len(records)-1].Line, []byte(guess.sum()))
	}
	r.remove("b.log")
	r.settle()
	left, err := readKeys(r.disk)
	logtest.Check(t, err)
	if !confirmsGuess(before) || confirmsGuess(left) {
		t.Errorf("the keys from before confirm a guess: %t; those that are left: %t", confirmsGuess(before), confirmsGuess(left))
	}
	r.write("a.log", events("c"))
	r.write("c.log", events("d"))
	r.checkForGood("a", "b", "c", "d")
}
