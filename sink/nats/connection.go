package nats

import (
	"cmp"
	"context"
	"net"
	"slices"
	"time"

	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// connectTimeout is for each server, so that a dead one leaves time for the next.
const connectTimeout = 5 * time.Second

// A connection is used until its first failure. The client's own reconnection
// is off, since it would buffer messages and send them later.
type connection struct {
	nats   *client.Conn
	stream jetstream.JetStream
	socket net.Conn
	// broken ends when no ack can be expected, with the reason as its cause.
	broken context.Context
}

func connect(ctx context.Context, urls string, options []client.Option) (*connection, error) {
	broken, fail := context.WithCancelCause(context.Background())
	d := &dialer{ctx: ctx, release: func() bool { return false }}
	conn, err := client.Connect(urls, slices.Concat(options, []client.Option{
		client.Name("auditseal"), client.NoReconnect(), client.SetCustomDialer(d), client.SkipHostLookup(),
		client.Timeout(connectTimeout), client.PingInterval(10 * time.Second),
		// A denied publish gets no ack, only this.
		client.ErrorHandler(func(_ *client.Conn, _ *client.Subscription, err error) { fail(err) }),
		client.ClosedHandler(func(c *client.Conn) { fail(cmp.Or(c.LastError(), client.ErrConnectionClosed)) }),
	})...)
	d.release()
	if err != nil {
		return nil, cmp.Or(d.failure, err)
	}
	stream, err := jetstream.New(conn)
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &connection{nats: conn, stream: stream, socket: d.socket, broken: broken}, nil
}

// closeSocket ends a read or write at once, while the client may hold its lock.
func (c *connection) closeSocket() { _ = c.socket.Close() }

// A dialer ties the client's handshake, which takes no context, to one.
type dialer struct {
	ctx     context.Context
	socket  net.Conn
	release func() bool
	failure error // of the last attempt, which the client would report as "no servers available"
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	d.release()
	socket, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(d.ctx, network, address)
	d.failure = err
	if err != nil {
		return nil, err
	}
	d.socket, d.release = socket, context.AfterFunc(d.ctx, func() { _ = socket.Close() })
	return socket, nil
}
