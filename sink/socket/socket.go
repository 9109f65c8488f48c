// Package socket delivers records as lines over TCP, TLS or a Unix socket.
//
// Unless acks are turned off, the receiver acks "ack <n>" and a line feed,
// where n counts the lines of this connection that it holds durably. It may
// skip numbers. It must discard a last line that has no line feed.
package socket

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"time"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/netconn"
)

// Options configure a [Sink].
type Options struct {
	// Address is HOST:PORT or unix:PATH.
	Address string
	// TLS, if set, secures a TCP connection.
	TLS *tls.Config
	// AckTimeout is how long the receiver may owe an ack without sending one.
	// The default is 10 seconds.
	AckTimeout time.Duration
	// NoAck is for a receiver that never acks. Such a sink cannot confirm a record.
	NoAck bool
	// ResendWindow goes with NoAck: when a connection ends, the lines that
	// arrived in this time before are sent again. The default is 5 seconds.
	ResendWindow time.Duration
}

// A Sink writes a line for each record to one connection.
type Sink struct {
	// One of these two is set.
	acked  *ackedLink
	stream *netconn.Stream

	header []byte
	buffer []byte
}

// New checks the options. The first Deliver connects.
func New(o Options) (*Sink, error) {
	target, err := netconn.Parse(o.Address, o.TLS)
	switch {
	case err != nil:
		return nil, err
	case target.Network == "udp":
		return nil, errors.New("a socket sink needs TCP or a Unix socket; for UDP use a syslog sink")
	case o.AckTimeout < 0:
		return nil, errors.New("the ack timeout is negative")
	case o.NoAck && o.AckTimeout != 0:
		return nil, errors.New("there is an ack timeout, but acks are off")
	case !o.NoAck && o.ResendWindow != 0:
		return nil, errors.New("a resend window is only for a sink whose acks are off")
	case !o.NoAck:
		return &Sink{acked: &ackedLink{target: target, timeout: cmp.Or(o.AckTimeout, 10*time.Second)}}, nil
	}
	stream, err := netconn.NewStream(target, o.ResendWindow)
	if err != nil {
		return nil, err
	}
	return &Sink{stream: stream}, nil
}

// Deliver implements [sink.Sink].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	if s.acked != nil {
		return s.acked.send(ctx, batch, s.encode)
	}
	return s.stream.Send(ctx, batch, func(c *netconn.Conn) error {
		text, _ := s.encode(c, batch)
		_, err := c.Write(text)
		return err
	})
}

// encode returns what to write to c for a batch, and its number of lines.
func (s *Sink) encode(c *netconn.Conn, batch []sink.Message) (text []byte, lines int) {
	s.buffer = s.buffer[:0]
	if s.header != nil && c.Fresh() {
		s.buffer, lines = append(append(s.buffer, s.header...), '\n'), 1
	}
	for i := range batch {
		s.buffer = append(append(s.buffer, batch[i].Body...), '\n')
	}
	return s.buffer, lines + len(batch)
}

// SetHeader sets the first line of each connection, which counts for acks as any other.
func (s *Sink) SetHeader(header []byte) { s.header = bytes.Clone(header) }

// Acknowledges reports whether acks are on.
func (s *Sink) Acknowledges() bool { return s.acked != nil }

// InFlight implements [sink.Streamer]. With acks, nothing is ever in flight.
func (s *Sink) InFlight() (seq int64, ok bool) {
	if s.acked != nil {
		return 0, false
	}
	return s.stream.InFlight()
}

// Close ends the connection. It waits up to a second for the receiver to do the same.
func (s *Sink) Close() error {
	if s.acked != nil {
		s.acked.close()
		return nil
	}
	return s.stream.Close()
}
