package fleet_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/fleettest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

// restoration rebuilds the log of a node that has stopped, in mirrors/ of dir.
func (n *node) restoration(dir string) *fleet.Restoration {
	loaded, err := config.Load(n.ConfigFile)
	logtest.Check(n.t, err)
	settings, err := loaded.FleetSettings()
	logtest.Check(n.t, err)
	return &fleet.Restoration{Name: n.Log.ID(), Fleet: settings, Logger: logtest.Quiet(), Into: func(log string) string { return filepath.Join(dir, "mirrors", log) }}
}

// forge publishes a log's last message again, with one change.
func forge(t *testing.T, cluster *fleettest.Cluster, of *node, from, to string) {
	subject := "auditseal.log." + of.Log.ID()
	last, err := cluster.Stream().GetLastMsgForSubject(t.Context(), subject)
	logtest.Check(t, err)
	_, err = cluster.JS.Publish(t.Context(), subject, bytes.Replace(last.Data, []byte(from), []byte(to), 1))
	logtest.Check(t, err)
}

func TestAFolderThatComesBackAfterItsRestoreIsToldAndObeys(t *testing.T) {
	t.Parallel()
	cluster, top := fleettest.Start(t, 1, nil), "protect = [\"principal\"]\n"
	a, b := pair(t, cluster, top)
	b.write("before")
	b.Stop()
	dir := logtest.Dir(t)
	job := b.restoration(dir)
	_, err := job.Run(t.Context())
	logtest.Check(t, err)
	logtest.Check(t, logtest.Open(t, dir, auditseal.Options{Predecessor: job.Into(b.Log.ID())}).Close())
	join(t, dir, top+cluster.Section("b"), a)
	fleettest.Eventually(t, "the log is closed", func() bool { return a.mirrorOf(b).Closed })
	a.Want(200, a.Admin, "POST /v1/holds", `{"name":"case","q":"action=other"}`)

	b = join(t, b.Dir, top+cluster.Section("b"), a)
	a.Want(200, a.Admin, "POST /v1/erasures", `{"principal":"ana"}`)
	b.One("action=auditseal.person.erased")
	b.alerts("restored")
}

func TestAnOrderNamesANodeWhoseKeysAreRefused(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a, b := pair(t, cluster, "")
	a.catchesUpWith(b)
	c := join(t, logtest.Dir(t), cluster.Section("c")+fmt.Sprintf("keys = [%q]\npinned_only = true", filepath.Join(a.Dir, "log.pub")), a)
	if answer := c.Want(202, c.Admin, "POST /v1/holds", `{"name":"case","q":"action=other"}`).JSON(); !bytes.Contains(answer.Get("unconfirmed"), []byte(b.Log.ID())) {
		t.Errorf("%s", answer)
	}
}

func TestAnUnsignedGapIsRefusedOnceAndAtEachRestore(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a, b := pair(t, cluster, "")
	a.write("before")
	forge(t, cluster, a, `"seq":`, `"seq":99999`)
	b.alerts("")
	a.write("after")
	b.catchesUpWith(a)
	a.Stop()
	job := a.restoration(t.TempDir())
	for range 2 {
		if restored, err := job.Run(t.Context()); err != nil || len(restored.Problems) != 1 {
			t.Errorf("%v, %v", restored.Problems, err)
		}
	}
}

func TestARestoreSaysThatItCouldNotReadTheArchive(t *testing.T) {
	t.Parallel()
	a := join(t, logtest.Dir(t), fleettest.Start(t, 1, nil).Section("a"), nil)
	a.Stop()
	job, down := a.restoration(t.TempDir()), errors.New("down")
	job.Archive = func(context.Context, string) (fs.FS, error) { return nil, down }
	if restored, err := job.Run(t.Context()); err != nil || !errors.Is(errors.Join(restored.Problems...), down) {
		t.Errorf("%v, %v", restored.Problems, err)
	}
}

func TestAMirrorThatIsStuckOutlivesItsStream(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	_, err := cluster.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "auditseal", Subjects: []string{"auditseal.log.*"}})
	logtest.Check(t, err)
	a := join(t, logtest.Dir(t), cluster.Section("a"), nil)
	for range 50 {
		a.write("r")
	}
	end := a.Log.Stats().Size
	logtest.Check(t, cluster.Stream().Purge(t.Context()))
	a.write("r")
	b := join(t, logtest.Dir(t), cluster.Section("b"), a)
	b.alerts("gap")
	logtest.Check(t, cluster.JS.DeleteStream(t.Context(), "auditseal"))
	fleettest.Eventually(t, "there is a new stream", func() bool {
		return a.Do(a.Request(a.Admin, "POST /v1/events", `{"action":"doc.read","outcome":"success"}`)).Status == 200
	})
	for _, seqs := range []sink.Range{{First: 0, Last: end - 1}, {First: end, Last: a.Log.Stats().Size - 1}} {
		_, err = a.Log.Replay(t.Context(), engine.Actor{}, "fleet", seqs)
		logtest.Check(t, err)
	}
	b.catchesUpWith(a)
	a.write("r")
	b.catchesUpWith(a)
}

func TestANewBucketGetsTheNodesAndTheRevocations(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a := join(t, logtest.Dir(t), cluster.Section("a"), nil)
	stolen := a.Token("stolen", authz.AllTenants, authz.Read)
	stale := join(t, logtest.Dir(t), cluster.Section("stale"), a)
	stale.Want(200, stolen, "GET /v1/me", "")
	stale.Stop()
	a.Want(200, a.Admin, "DELETE /v1/tokens/stolen", "")
	b := join(t, logtest.Dir(t), cluster.Section("b"), a)
	a.Stop()
	logtest.Check(t, cluster.JS.DeleteKeyValue(t.Context(), "auditseal"))
	fleettest.Eventually(t, "an idle node has filled the new bucket", func() bool {
		bucket, err := cluster.JS.KeyValue(t.Context(), "auditseal")
		if err != nil {
			return false
		}
		keys, _ := bucket.Keys(t.Context()) // none yet
		return slices.Contains(keys, "log."+b.Log.ID()) && slices.ContainsFunc(keys, func(key string) bool { return strings.HasPrefix(key, "revoked.") })
	})
	join(t, stale.Dir, cluster.Section("stale"), nil).Want(401, stolen, "GET /v1/me", "")
}

func TestAPrunedLogWhoseJournalsTheBucketLacksRaisesAnAlert(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a := join(t, prunedLog(t), cluster.Section("a"), nil)
	a.write("r")
	bucket, err := cluster.JS.KeyValue(t.Context(), "auditseal")
	logtest.Check(t, err)
	keys, err := bucket.Keys(t.Context())
	logtest.Check(t, err)
	for _, key := range keys {
		if strings.HasPrefix(key, "base.") {
			logtest.Check(t, bucket.Delete(t.Context(), key))
		}
	}
	join(t, logtest.Dir(t), cluster.Section("b"), a).alerts("gap")
}

func TestAHoldKeepsMirrorsFromBeingPruned(t *testing.T) {
	t.Parallel()
	a := join(t, logtest.Dir(t), "retention = { max_files = 2, allow_short = true }\n"+fleettest.Start(t, 1, nil).Section("a"), nil)
	other := os.DirFS(logtest.Build(t, auditseal.Options{SegmentSize: 2000}, logtest.Events(20)))
	log, err := folder.ReadSnapshot(other, search.Folder(other).Extent)
	logtest.Check(t, err)
	mayPrune := func() bool {
		return a.Fleet.MirrorOptions().MayPrune(&log, []folder.Range{{End: logtest.Segments(t, other)[1].First}}, time.Time{})
	}
	a.Want(200, a.Admin, "POST /v1/holds", `{"name":"elsewhere","q":"action=doc.read"}`)
	a.Want(200, a.Admin, "POST /v1/holds", `{"name":"case","q":"action=invoice.void"}`)
	if mayPrune() {
		t.Error("a mirror may be pruned under a hold")
	}
	a.Want(200, a.Admin, "DELETE /v1/holds/case", "")
	if !mayPrune() {
		t.Error("a hold on other records keeps a mirror from being pruned")
	}
}
