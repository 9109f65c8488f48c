// Package syslog delivers records as RFC 5424 messages, over UDP, TCP, TLS or a
// Unix socket. Syslog acknowledges nothing, so this sink cannot confirm a record.
package syslog

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"
	"syscall"
	"time"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/netconn"
)

// Options configure a [Sink].
type Options struct {
	// Address is HOST:PORT for TCP, udp:HOST:PORT, or unix:PATH for a datagram or stream socket.
	Address string
	// TLS, if set, secures a TCP connection.
	TLS *tls.Config
	// Facility is a name such as "local3". The default is "authpriv".
	Facility string
	// Hostname and AppName stand in each header. The defaults are this host's name and "auditseal".
	Hostname, AppName string
	// StructuredData, such as "audit@32473", is the id of an element that repeats
	// a record's main fields. The number is your IANA enterprise number. The default is no element.
	StructuredData string
	// MaxSize bounds a message; a longer one is replaced by a stub that names the
	// record. The default is 2048 over UDP and otherwise 8000. Raise it no further
	// than the receiver's own limit: some read what is beyond that as a new message.
	MaxSize int
	// LineFraming ends each message of a stream with a line feed, for a receiver that cannot count octets.
	LineFraming bool
	// ResendWindow says that when a connection ends, the messages that arrived
	// in this time before are sent again. The default is 5 seconds.
	ResendWindow time.Duration
}

// A Sink sends a message for each record.
type Sink struct {
	stream      *netconn.Stream
	format      format
	maxSize     int
	lineFraming bool

	message, buffer []byte
}

const (
	minMaxSize     = 1024 // has room for the longest header and a stub
	udpMaxSize     = 2048 // what RFC 5426 asks receivers to take
	defaultMaxSize = 8000 // what rsyslog takes by default
)

// New checks the options. The first Deliver connects.
func New(o Options) (*Sink, error) {
	target, err := netconn.Parse(o.Address, o.TLS)
	if err != nil {
		return nil, fmt.Errorf("%w; UDP is written udp:HOST:PORT", err)
	}
	if o.MaxSize != 0 && o.MaxSize < minMaxSize {
		return nil, fmt.Errorf("the maximum size must be at least %d bytes", minMaxSize)
	}
	s := &Sink{maxSize: cmp.Or(o.MaxSize, defaultMaxSize), lineFraming: o.LineFraming}
	if target.Network == "udp" {
		s.maxSize = cmp.Or(o.MaxSize, udpMaxSize)
	}
	if s.format, err = newFormat(o); err != nil {
		return nil, err
	}
	target.EitherKind = target.Network == "unix"
	if s.stream, err = netconn.NewStream(target, o.ResendWindow); err != nil {
		return nil, err
	}
	return s, nil
}

// Deliver implements [sink.Sink].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	return s.stream.Send(ctx, batch, func(c *netconn.Conn) error {
		if c.IsDatagram() {
			return s.writeDatagrams(c, batch)
		}
		return s.writeFrames(c, batch)
	})
}

func (s *Sink) writeDatagrams(c *netconn.Conn, batch []sink.Message) error {
	for i := range batch {
		_, err := c.Write(s.encode(&batch[i]))
		if errors.Is(err, syscall.EMSGSIZE) {
			_, err = c.Write(s.format.appendStub(nil, &batch[i]))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Sink) writeFrames(c *netconn.Conn, batch []sink.Message) error {
	s.buffer = s.buffer[:0]
	for i := range batch {
		message := s.encode(&batch[i])
		if s.lineFraming {
			s.buffer = append(append(s.buffer, message...), '\n')
		} else {
			s.buffer = append(append(strconv.AppendInt(s.buffer, int64(len(message)), 10), ' '), message...)
		}
	}
	_, err := c.Write(s.buffer)
	return err
}

func (s *Sink) encode(m *sink.Message) []byte {
	if s.message = s.format.appendMessage(s.message[:0], m); len(s.message) > s.maxSize {
		s.message = s.format.appendStub(s.message[:0], m)
	}
	return s.message
}

// Acknowledges is false.
func (*Sink) Acknowledges() bool { return false }

// InFlight implements [sink.Streamer].
func (s *Sink) InFlight() (seq int64, ok bool) { return s.stream.InFlight() }

// Close ends the connection. It waits up to a second for the receiver to take what is in flight.
func (s *Sink) Close() error { return s.stream.Close() }
