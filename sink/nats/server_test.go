package nats_test

import (
	"bytes"
	"context"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/nats"
)

const (
	user, password = "ana", "passw0rd-5f1c9a7e"
	subject        = "auditseal.records"
)

func run(t *testing.T, opts *server.Options) *server.Server {
	opts.Host, opts.NoSigs, opts.NoLog = "127.0.0.1", true, true
	if opts.Port == 0 {
		opts.Port = server.RANDOM_PORT
	}
	s, err := server.NewServer(opts)
	logtest.Check(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(30 * time.Second) {
		t.Fatal("the server did not start")
	}
	return s
}

// A broker is a real server with a stream called AUDIT.
type broker struct {
	t      *testing.T
	opts   server.Options
	server *server.Server
	conn   *client.Conn
	js     jetstream.JetStream
	read   []*jetstream.RawStreamMsg
}

func jetStream(t *testing.T) server.Options {
	return server.Options{Port: port.Reserve(t), JetStream: true, StoreDir: t.TempDir(), Username: user, Password: password}
}

func start(t *testing.T, config jetstream.StreamConfig) *broker {
	b := &broker{t: t, opts: jetStream(t)}
	b.start()
	b.configure(config)
	return b
}

func (b *broker) start() {
	b.server = run(b.t, b.opts.Clone())
	var err error
	b.conn, err = client.Connect(b.server.ClientURL(), client.UserInfo(user, password), client.NoReconnect())
	logtest.Check(b.t, err)
	b.t.Cleanup(b.conn.Close)
	b.js, err = jetstream.New(b.conn)
	logtest.Check(b.t, err)
}

func (b *broker) stop() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
}

func (b *broker) configure(config jetstream.StreamConfig) {
	config.Name, config.Subjects = "AUDIT", []string{"auditseal.>"}
	logtest.Eventually(b.t, "a stream", func() bool { // a cluster first elects a leader
		ctx, cancel := context.WithTimeout(b.t.Context(), time.Second)
		defer cancel()
		_, err := b.js.CreateOrUpdateStream(ctx, config)
		return err == nil
	})
}

func (b *broker) messages() []*jetstream.RawStreamMsg {
	stream, err := b.js.Stream(b.t.Context(), "AUDIT")
	logtest.Check(b.t, err)
	for seq := uint64(len(b.read)); seq < stream.CachedInfo().State.LastSeq; seq++ {
		m, err := stream.GetMsg(b.t.Context(), seq+1)
		logtest.Check(b.t, err)
		b.read = append(b.read, m)
	}
	return b.read
}

func (b *broker) received() (bodies [][]byte) {
	for _, m := range b.messages() {
		if m.Subject == subject {
			bodies = append(bodies, m.Data)
		}
	}
	return bodies
}

func (b *broker) holdsExactly(batch []sink.Message) {
	b.t.Helper()
	if held := b.received(); !slices.EqualFunc(held, batch, func(data []byte, m sink.Message) bool { return bytes.Equal(data, m.Body) }) {
		b.t.Errorf("the stream holds %d messages that are not the %d wanted, in order", len(held), len(batch))
	}
}

func (b *broker) options() nats.Options {
	return nats.Options{URL: b.server.ClientURL(), User: user, Password: password}
}

func open(t *testing.T, opts nats.Options) *nats.Sink {
	t.Helper()
	s, err := nats.New(opts)
	logtest.Check(t, err)
	t.Cleanup(func() { logtest.Check(t, s.Close()) })
	return s
}
