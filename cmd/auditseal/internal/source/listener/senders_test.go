package listener

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/socket"
)

// A droppingProxy relays connections to a listener, and kills the first few at a random byte.
type droppingProxy struct {
	net.Listener
	target atomic.Pointer[Listener]
	cuts   atomic.Int64
}

func newDroppingProxy(t *testing.T, cuts int64) *droppingProxy {
	inner, err := net.Listen("tcp", loopback)
	logtest.Check(t, err)
	t.Cleanup(func() { inner.Close() })
	c, random := &droppingProxy{Listener: inner}, rand.New(rand.NewPCG(1, 2))
	c.cuts.Store(cuts)
	go func() {
		for from, err := c.Accept(); err == nil; from, err = c.Accept() {
			limit := int64(1 << 40)
			if c.cuts.Add(-1) >= 0 {
				limit = 20_000 + random.Int64N(100_000)
			}
			go c.relay(from, limit)
		}
	}()
	return c
}

func (c *droppingProxy) relay(from net.Conn, limit int64) {
	defer from.Close()
	target := c.target.Load()
	if target == nil {
		return
	}
	to, err := net.Dial("tcp", target.Addr().String())
	if err != nil {
		return
	}
	defer to.Close()
	go func() { _, _ = io.Copy(from, to); from.Close() }()
	_, _ = io.CopyN(to, from, limit)
}

func TestOurSinkThroughKillsRotationsAndARestart(t *testing.T) {
	t.Parallel()
	root, relay, dir, state := certtest.Root(t), newDroppingProxy(t, 3), logtest.Dir(t), t.TempDir()
	out, err := socket.New(socket.Options{Address: relay.Addr().String(), TLS: clientTLS(root, root.Issue(t, "billing"))})
	logtest.Check(t, err)
	origin := logtest.Open(t, dir, auditseal.Options{Sinks: []sink.Route{{Name: "collector", Sink: out}}})

	r := newRig(t, engine.Config{}, auth.Rule{Certificate: "billing", Grant: appends})
	var l *Listener
	start := func() {
		r.verifySender(state, sender.Sender{Name: "billing", Submitter: record.Party{Kind: auth.KindCertificate, ID: "billing"}}, logtest.Read(t, dir, "log.pub"))
		l = r.start(Settings{Address: loopback, TLS: mutualTLS(t, root)})
		relay.target.Store(l)
	}
	stop := func() {
		r.shutDown(l)
		logtest.Check(t, r.Senders.Close())
	}
	write := func() {
		for range 3 {
			_, err := origin.AppendBatch(t.Context(), logtest.Events(400))
			logtest.Check(t, err)
			_, err = origin.RotateKey(t.Context())
			logtest.Check(t, err)
		}
	}
	catchUp := func() {
		logtest.Eventually(t, "the sink has caught up", func() bool { return origin.Sinks()[0].NextSeq == origin.Stats().Size })
	}
	start()
	write()
	catchUp()
	write()
	stop()
	relay.cuts.Store(2)
	start()
	write()
	catchUp()
	_, err = origin.Replay(t.Context(), "collector", sink.Range{First: 100, Last: 900})
	logtest.Check(t, err)
	catchUp()
	logtest.Check(t, origin.Close())

	sent, stored := logtest.Records(t, os.DirFS(dir)), r.delivered()
	if len(stored) != len(sent) || relay.cuts.Load() >= 0 {
		t.Fatalf("stored %d of %d, with %d cuts to go", len(stored), len(sent), relay.cuts.Load())
	}
	for i := range sent {
		if !bytes.Equal(stored[i].Detail, sent[i].Line) {
			t.Fatalf("record %d is\n%s\nwant\n%s", i, stored[i].Detail, sent[i].Line)
		}
	}
	if alerts := r.noted(&r.alerts); alerts != nil {
		t.Fatalf("false alarms: %q", alerts)
	}

	forged := strings.Replace(string(sent[401].Line), `"success"`, `"failure"`, 1)
	dialTLS(t, l, clientTLS(root, root.Issue(t, "billing"))).send(forged, "\n").awaitAck(1)
	if alerts := r.noted(&r.alerts); len(alerts) != 1 || !strings.Contains(alerts[0], "forged") || len(r.delivered()) != len(sent)+1 {
		t.Errorf("a forged line raised %q, and must be stored too", alerts)
	}
}

func TestOurSinkInOtherWays(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		format string
		noAck  bool
	}{{"csv", false}, {"tkeeper", true}, {"auditseal", true}} {
		r := newRig(t, engine.Config{})
		l := r.start(Settings{Address: unixAddress(t), AllowAnyone: true, NoAck: test.noAck})
		out, err := socket.New(socket.Options{Address: unixPrefix + l.Addr().String(), NoAck: test.noAck})
		logtest.Check(t, err)
		logtest.Build(t, auditseal.Options{
			Sinks: []sink.Route{{Name: "collector", Sink: out, Format: test.format, Match: "action=invoice.*"}}, Delivery: auditseal.Delivery{Drain: time.Minute},
		}, logtest.Events(300))
		r.shutDown(l)
		r.checkActions(strings.Fields(strings.Repeat("invoice.void ", 300))...)
	}
}

func TestTKeeperSample(t *testing.T) {
	t.Parallel()
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		lines := string(set.Read(t, "tkeeper/audit-current.ndjson"))
		server, client := certtest.Loopback(t)
		r := newRig(t, engine.Config{})
		r.verifySender("", sender.Sender{Name: "keeper"}, set.Read(t, "tkeeper/public-keys.json"))
		l := r.start(Settings{Address: loopback, TLS: server, AllowAnyone: true, NoAck: true})

		dialTLS(t, l, client).send(lines).closeWrite().awaitEnd()
		if stored, alerts := r.delivered(), r.noted(&r.alerts); len(stored) != 5 || stored[4].Format != "tkeeper" || alerts != nil {
			t.Fatalf("stored %d, and raised %q", len(stored), alerts)
		}
		dialTLS(t, l, client).send(strings.Replace(lines, `"statusCode":200`, `"statusCode":403`, 1)).closeWrite().awaitEnd()
		if stored, alerts := r.delivered(), r.noted(&r.alerts); len(stored) != 6 || len(alerts) != 1 || !strings.Contains(alerts[0], "altered or forged") {
			t.Errorf("stored %d, and raised %q", len(stored), alerts)
		}
	})
}
