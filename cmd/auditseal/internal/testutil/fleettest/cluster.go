// Package fleettest runs real NATS servers inside a test.
package fleettest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
)

// The credentials of every server.
const (
	User     = "fleet"
	Password = "passw0rd-7c1e9a4f"
)

// A Cluster is JetStream servers on loopback.
type Cluster struct {
	// Conn and JS are a client of the test's own.
	Conn *nats.Conn
	JS   jetstream.JetStream

	t       testing.TB
	options []*server.Options
	servers []*server.Server
}

// Start runs n servers. adjust, if not nil, may change each one's options.
func Start(t testing.TB, n int, adjust func(*server.Options)) *Cluster {
	t.Helper()
	c := &Cluster{t: t, servers: make([]*server.Server, n)}
	var routes []string
	for i := range n {
		o := &server.Options{
			ServerName: fmt.Sprint("nats-", i), Host: "127.0.0.1", Port: port.Reserve(t), Username: User, Password: Password,
			JetStream: true, StoreDir: t.TempDir(), NoSigs: true, NoLog: true,
		}
		if n > 1 {
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: port.Reserve(t), Username: User, Password: Password}
			routes = append(routes, fmt.Sprintf("nats://%s:%s@127.0.0.1:%d", User, Password, o.Cluster.Port))
		}
		c.options = append(c.options, o)
		if adjust != nil {
			adjust(o)
		}
	}
	for i, o := range c.options {
		if n > 1 {
			o.Routes = server.RoutesFromStr(strings.Join(routes, ","))
		}
		c.Resume(i)
	}
	t.Cleanup(func() {
		for i := range c.servers {
			c.Stop(i)
		}
	})
	if n > 1 {
		Eventually(t, "the cluster has a leader that knows all", func() bool {
			return slices.ContainsFunc(c.servers, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == n })
		})
	}
	if c.options[0].TLSConfig == nil {
		var err error
		c.Conn, err = nats.Connect(c.URLs(), nats.UserInfo(User, Password), nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond))
		logtest.Check(t, err)
		t.Cleanup(c.Conn.Close)
		c.JS, err = jetstream.New(c.Conn)
		logtest.Check(t, err)
	}
	return c
}

// URLs returns the servers' addresses, with commas between them.
func (c *Cluster) URLs() string {
	var urls []string
	for _, o := range c.options {
		urls = append(urls, fmt.Sprint("nats://127.0.0.1:", o.Port))
	}
	return strings.Join(urls, ",")
}

// Section returns a [fleet] section for a node, to which more keys can be added.
func (c *Cluster) Section(node string) string {
	return fmt.Sprintf("[fleet]\nurl = %q\nuser = %q\npassword = %q\nnode = %q\nreplicas = %d\n", c.URLs(), User, Password, node, len(c.servers))
}

// Stop shuts a server down.
func (c *Cluster) Stop(i int) {
	c.servers[i].Shutdown()
	c.servers[i].WaitForShutdown()
}

// Resume starts a server with what it had stored.
func (c *Cluster) Resume(i int) {
	s, err := server.NewServer(c.options[i].Clone())
	logtest.Check(c.t, err)
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		c.t.Fatal("a NATS server did not start")
	}
	c.servers[i] = s
}

// Leader returns the server that leads the fleet's stream.
func (c *Cluster) Leader() (i int) {
	Eventually(c.t, "the stream has a leader", func() bool {
		i = slices.IndexFunc(c.servers, func(s *server.Server) bool { return s.Running() && s.JetStreamIsStreamLeader("$G", "auditseal") })
		return i >= 0
	})
	return i
}

// Stream returns the fleet's stream, once a node has made it.
func (c *Cluster) Stream() (stream jetstream.Stream) {
	Eventually(c.t, "the stream exists", func() bool {
		ctx, cancel := context.WithTimeout(c.t.Context(), 2*time.Second)
		defer cancel()
		var err error
		stream, err = c.JS.Stream(ctx, "auditseal")
		return err == nil
	})
	return stream
}

// Eventually is patient enough for several elections.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Dir returns where a server stores its streams.
func (c *Cluster) Dir(i int) string { return c.options[i].StoreDir }
