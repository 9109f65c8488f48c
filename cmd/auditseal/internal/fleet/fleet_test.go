package fleet_test

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/fleettest"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/verify"
)

const patient = "delivery.timeout = \"30s\"\n"

type node struct {
	*collectortest.Rig
	t *testing.T
}

// join starts a node. With a first node, it shares that one's admin token.
func join(t *testing.T, dir, settings string, first *node) *node {
	n := &node{collectortest.StartIn(t, dir, patient+settings), t}
	if first != nil {
		if n.Admin != "" {
			t.Fatal("a second node made a first token")
		}
		n.Admin = first.Admin
		fleettest.Eventually(t, "the token has arrived", func() bool { return n.Do(n.Request(n.Admin, "GET /v1/me", "")).Status == 200 })
	}
	return n
}

func pair(t *testing.T, cluster *fleettest.Cluster, top string) (a, b *node) {
	a = join(t, logtest.Dir(t), top+cluster.Section("a"), nil)
	return a, join(t, logtest.Dir(t), top+cluster.Section("b"), a)
}

func (n *node) write(resource string) {
	n.Want(200, n.Admin, "POST /v1/events", fmt.Sprintf(`{"action":"doc.read","outcome":"success","principal":"ana","resource":%q}`, resource))
}

func (n *node) mirrorOf(other *node) (status fleet.MirrorStatus) {
	for _, s := range n.Fleet.Status() {
		if s.Log == other.Log.ID() {
			status = s
		}
	}
	return status
}

func (n *node) catchesUpWith(other *node) {
	n.t.Helper()
	size := other.Log.Stats().Size
	fleettest.Eventually(n.t, "a mirror has caught up", func() bool { s := n.mirrorOf(other); return s.NextSeq >= size && !s.Behind })
}

func (n *node) alerts(about string) {
	n.t.Helper()
	fleettest.Eventually(n.t, "an alert says "+about, func() bool { return len(n.Find("action=auditseal.alert detail.rule=mirror-broken "+about)) > 0 })
}

func (n *node) resources(query string) (all []string, answer jsonx.Value) {
	answer = n.Want(200, n.Admin, "GET /v1/events?q=action=doc.read"+query, "").JSON()
	for _, r := range answer.Get("records").Elements() {
		all = append(all, r.Get("resource").Text())
	}
	return all, answer
}

func TestEitherNodeAnswersForBoth(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, func(o *server.Options) { o.MaxPayload = 8 << 10 })
	a, b := pair(t, cluster, "")
	response, err := b.Client.Do(b.Request(b.Admin, "GET /v1/stream?q=action=doc.read", ""))
	logtest.Check(t, err)
	defer response.Body.Close()
	want := []string{"one", "two", strings.Repeat("large", 20_000), "four"}
	for i, resource := range want {
		writer, other := []*node{a, b}[i%2], []*node{b, a}[i%2]
		writer.write(resource)
		other.catchesUpWith(writer) // and so takes in its clock
	}
	for _, n := range []*node{a, b} {
		if got, _ := n.resources(""); !slices.Equal(got, want) {
			t.Errorf("a node has %d records, or another order", len(got))
		}
		if total := n.Want(200, n.Admin, "GET /v1/counts?q=action=doc.read", "").JSON().Get("total"); string(total) != "4" {
			t.Errorf("a node counts %s", total)
		}
	}
	_, first := a.resources("&limit=1&order=desc")
	b.catchesUpWith(a)
	if rest, _ := b.resources("&order=desc&cursor=" + first.Get("next_cursor").Text()); len(rest) != 3 || rest[2] != "one" {
		t.Errorf("another node's cursor leads to %d records", len(rest))
	}
	events := bufio.NewScanner(response.Body)
	events.Buffer(nil, 1<<20)
	for seen := 0; seen < len(want); {
		if !events.Scan() {
			t.Fatal("the stream has ended")
		} else if strings.HasPrefix(events.Text(), "data: ") {
			seen++
		}
	}
	stored := a.One("resource=one")
	if proof := b.Want(200, b.Admin, fmt.Sprintf("GET /v1/events/%d?log=%s", stored.Seq, stored.Log), "").JSON().Get("proof"); string(proof.Get("valid")) != "true" {
		t.Errorf("%s", proof)
	}

	a.Want(200, a.Admin, "DELETE /v1/tokens/"+b.Want(200, b.Admin, "GET /v1/me", "").JSON().Get("name").Text(), "")
	fleettest.Eventually(t, "the revocation has arrived", func() bool { return b.Do(b.Request(b.Admin, "GET /v1/me", "")).Status == 401 })
}

func TestAnAnswerSaysThatAMirrorIsBehind(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a, b := pair(t, cluster, "delivery.confirm = [\"log\"]\ndelivery.drain = \"1ms\"\n")
	b.catchesUpWith(a)
	cluster.Stop(0)
	a.write("late")
	fleettest.Eventually(t, "the answer says so", func() bool {
		_, answer := b.resources("")
		return bytes.Contains(answer.Get("behind"), []byte(a.Log.ID()))
	})
	cluster.Resume(0)
	fleettest.Eventually(t, "the answer is whole", func() bool { got, answer := b.resources(""); return len(got) == 1 && answer.Get("behind") == nil })
}

func TestErasuresAndHoldsReachEveryNodeOrNameIt(t *testing.T) {
	t.Parallel()
	cluster, top := fleettest.Start(t, 1, nil), "protect = [\"principal\"]\n"
	a, b := pair(t, cluster, top)
	for _, n := range []*node{a, b} {
		n.Want(200, n.Admin, "POST /v1/events", `{"action":"doc.read","outcome":"success","principal":"wile.e.coyote","resource":"r"}`)
	}
	a.catchesUpWith(b)
	a.Log.SaveMirrors()
	if got, answer := a.resources("+principal=wile.e.coyote"); len(got) != 1 || !bytes.Contains(answer.Get("behind"), []byte("only on its own node")) {
		t.Errorf("%s", answer)
	}
	const hold, person = `{"name":"case","q":"principal=wile.e.coyote","since":"7d"}`, `{"principal":"wile.e.coyote"}`
	b.Stop()
	if answer := a.Want(202, a.Admin, "POST /v1/holds", hold).JSON(); !bytes.Contains(answer.Get("unconfirmed"), []byte(`"node":"b"`)) {
		t.Errorf("%s", answer)
	}
	b = join(t, b.Dir, top+cluster.Section("b"), a)
	fleettest.Eventually(t, "the hold is confirmed", func() bool { return a.Do(a.Request(a.Admin, "POST /v1/holds", hold)).Status == 200 })
	a.Want(409, a.Admin, "POST /v1/holds", `{"name":"case","q":"principal=other"}`)
	b.Want(409, b.Admin, "POST /v1/erasures", person)
	b.Want(200, b.Admin, "DELETE /v1/holds/case", "")
	b.Want(200, b.Admin, "POST /v1/erasures", person)
	a.Want(404, a.Admin, "POST /v1/erasures", person)
	a.One("action=auditseal.person.erased auth_source=fleet")
	for _, dir := range []string{a.Dir, b.Dir, cluster.Dir(0)} {
		logtest.InNoFile(t, dir, "wile.e.coyote", a.Admin)
	}
}

func TestAForkAForgeryAndOtherKeysAreNeverMerged(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	a, b := pair(t, cluster, "")
	a.write("true")
	b.catchesUpWith(a)
	subject := "auditseal.log." + a.Log.ID()
	last, err := cluster.Stream().GetLastMsgForSubject(t.Context(), subject)
	logtest.Check(t, err)
	_, err = cluster.JS.PublishMsg(t.Context(), &nats.Msg{Subject: subject, Data: last.Data, Header: nats.Header{"Auditseal-Checkpoint": last.Header["Auditseal-Checkpoint"]}})
	logtest.Check(t, err)
	a.write("after a repeat")
	b.catchesUpWith(a)
	if alarms := b.Find("action=auditseal.alert detail.rule=mirror-broken"); len(alarms) > 0 {
		t.Fatalf("a repeat raised %s", alarms[0].Line)
	}
	_, err = cluster.JS.Publish(t.Context(), subject, bytes.Replace(last.Data, []byte("true"), []byte("lie"), 1))
	logtest.Check(t, err)
	b.alerts("fork")
	a.write("after a forgery")
	b.catchesUpWith(a)

	a.Stop()
	backup := logtest.Save(t, logtest.Load(t, a.Dir))
	a = join(t, a.Dir, cluster.Section("a"), b)
	a.write("undone")
	b.catchesUpWith(a)
	a.Stop()
	a = join(t, backup, cluster.Section("a"), b)
	for range 10 {
		a.write("rewritten")
	}
	fleettest.Eventually(t, "the fork shows", func() bool {
		return strings.Contains(b.mirrorOf(a).Error, "fork") || strings.Contains(b.mirrorOf(a).Error, "gap")
	})
	if got, answer := b.resources(""); !slices.Equal(got, []string{"true", "after a repeat", "after a forgery", "undone"}) || answer.Get("behind") == nil {
		t.Errorf("%q", got)
	}

	c := join(t, logtest.Dir(t), cluster.Section("c")+fmt.Sprintf("keys = [%q]\npinned_only = true", filepath.Join(b.Dir, "log.pub")), b)
	c.catchesUpWith(b)
	c.alerts("pinned_only")
	if len(c.Fleet.Status()) != 1 {
		t.Errorf("%+v", c.Fleet.Status())
	}
	b.Stop()
	logtest.Intact(t, filepath.Join(b.Dir, "mirrors", a.Log.ID()))
}

func TestAGapIsNotMergedUntilAReplayFillsIt(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, nil)
	_, err := cluster.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "auditseal", Subjects: []string{"auditseal.log.*"}})
	logtest.Check(t, err)
	a := join(t, logtest.Dir(t), cluster.Section("a"), nil)
	a.write("lost")
	end := a.Log.Stats().Size
	logtest.Check(t, cluster.Stream().Purge(t.Context()))
	a.write("kept")
	b := join(t, logtest.Dir(t), cluster.Section("b"), a)
	b.alerts("gap")
	if got, _ := b.resources(""); len(got) > 0 {
		t.Errorf("merged across a gap: %q", got)
	}
	_, err = a.Log.Replay(t.Context(), engine.Actor{}, "fleet", sink.Range{First: 0, Last: end - 1})
	logtest.Check(t, err)
	b.catchesUpWith(a)
	if got, _ := b.resources(""); !slices.Equal(got, []string{"lost", "kept"}) {
		t.Errorf("%q", got)
	}
}

func prunedLog(t *testing.T) string {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 2 << 10, RotateKey: time.Nanosecond, Retention: auditseal.Retention{MaxFiles: 3, AllowShort: true}})
	logtest.Append(t, log, logtest.Events(20)...)
	logtest.Check(t, log.Close())
	return dir
}

func TestALogThatWasPrunedCanJoinAndChosenLogsAreMirrored(t *testing.T) {
	t.Parallel()
	dir := prunedLog(t)
	cluster := fleettest.Start(t, 1, nil)
	a := join(t, dir, cluster.Section("a")+`mirror = "none"`, nil)
	b := join(t, logtest.Dir(t), cluster.Section("b"), a)
	c := join(t, logtest.Dir(t), cluster.Section("c")+`mirror = ["a"]`, a)
	b.catchesUpWith(c)
	c.catchesUpWith(a)
	if len(a.Fleet.Status()) != 0 || len(c.Fleet.Status()) != 1 {
		t.Errorf("a mirrors %v, and c %v", a.Fleet.Status(), c.Fleet.Status())
	}
	c.Stop()
	mirrored := os.DirFS(filepath.Join(c.Dir, "mirrors", a.Log.ID()))
	if report := logtest.Verify(t, mirrored, verify.Options{Key: logtest.Read(t, dir, "log.pub")}, verify.Intact); report.Seqs.First == 0 {
		t.Error("nothing was pruned")
	}
}

func TestAPrunedLogCanJoinWithJournalsOverMaxPayload(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 1, func(o *server.Options) { o.MaxPayload = 2 << 10 })
	a := join(t, prunedLog(t), cluster.Section("a"), nil)
	join(t, logtest.Dir(t), cluster.Section("b"), a).catchesUpWith(a)
}

func TestNodesWitnessOneAnotherOverTLS(t *testing.T) {
	t.Parallel()
	root := certtest.Root(t)
	own := root.Issue(t, "127.0.0.1")
	cluster := fleettest.Start(t, 1, func(o *server.Options) {
		var err error
		o.TLSConfig, err = server.GenTLSConfig(&server.TLSConfigOpts{CertFile: own.CertFile, KeyFile: own.KeyFile})
		o.TLSTimeout = 30
		logtest.Check(t, err)
	})
	trust := fmt.Sprintf("tls.ca = %q\n", root.CertFile)
	a := join(t, logtest.Dir(t), cluster.Section("a")+trust+"witness = true", nil)
	_, key := a.Fleet.Witness()
	b := join(t, logtest.Dir(t), cluster.Section("b")+trust+fmt.Sprintf("[[witness]]\nurl = %q\nkey = %q", a.URL+"/witness", key), a)
	b.write("witnessed")
	fleettest.Eventually(t, "a has cosigned", func() bool { return b.Witnesses.Status()[0].Size > b.One("resource=witnessed").Seq })
	a.catchesUpWith(b)
}
