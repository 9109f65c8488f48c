// Package receiver is the other end of a socket, for the tests of sinks.
package receiver

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
)

// A Server keeps the messages that it is sent. Set its fields, then call Listen.
type Server struct {
	Network string // "tcp", "unix", "udp" or "unixgram"
	TLS     *tls.Config
	// Split cuts a stream into messages. The default is whole lines.
	Split bufio.SplitFunc
	// Answer, if set, is called once the n-th message of a connection is kept.
	Answer func(conn net.Conn, n int)
	// Read, if set, reads one datagram.
	Read func(conn net.Conn) ([]byte, error)

	t       testing.TB
	place   string
	stop    context.CancelFunc
	running sync.WaitGroup
	reading sync.RWMutex // locked while stalled

	mu       sync.Mutex
	messages [][]byte
}

// SocketPath returns a path that is short enough for a Unix socket.
func SocketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "sink")
	logtest.Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

// Listen starts the server on loopback or a new path, until the test ends.
func (s *Server) Listen(t testing.TB) *Server {
	s.t = t
	if strings.HasPrefix(s.Network, "unix") {
		s.place = SocketPath(t)
	} else {
		s.place = port.Address(t)
	}
	s.Start()
	t.Cleanup(s.Stop)
	return s
}

// Address returns the address as a sink takes it.
func (s *Server) Address() string {
	if s.Network == "tcp" {
		return s.place
	}
	return strings.TrimSuffix(s.Network, "gram") + ":" + s.place
}

// Start listens again after Stop.
func (s *Server) Start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.stop = cancel
	if s.Network == "udp" || s.Network == "unixgram" {
		conn, err := net.ListenPacket(s.Network, s.place)
		logtest.Check(s.t, err)
		logtest.Check(s.t, conn.(interface{ SetReadBuffer(int) error }).SetReadBuffer(1<<20))
		s.running.Go(func() {
			<-ctx.Done()
			conn.Close()
		})
		s.running.Go(func() { s.serveDatagrams(conn.(net.Conn)) })
		return
	}
	listener, err := net.Listen(s.Network, s.place)
	logtest.Check(s.t, err)
	s.running.Go(func() {
		<-ctx.Done()
		listener.Close()
	})
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(ctx, func() { conn.Close() })
			s.running.Go(func() { s.serveStream(conn) })
		}
	})
}

// Stop closes the listener and all connections.
func (s *Server) Stop() {
	s.stop()
	s.running.Wait()
	if s.Network == "unixgram" {
		os.Remove(s.place)
	}
}

// Stall stops reading, after one more message of each connection, which is not kept yet.
func (s *Server) Stall() (resume func()) {
	s.reading.Lock()
	resume = sync.OnceFunc(s.reading.Unlock)
	s.t.Cleanup(resume)
	return resume
}

func (s *Server) serveStream(conn net.Conn) {
	if s.TLS != nil {
		conn = tls.Server(conn, s.TLS)
	}
	defer conn.Close()
	messages := bufio.NewScanner(conn)
	messages.Buffer(nil, 8<<20)
	messages.Split(wholeLines)
	if s.Split != nil {
		messages.Split(s.Split)
	}
	for n := 1; messages.Scan(); n++ {
		s.keep(messages.Bytes())
		if s.Answer != nil {
			s.Answer(conn, n)
		}
	}
}

func wholeLines(data []byte, _ bool) (int, []byte, error) {
	if text, _, ended := bytes.Cut(data, []byte("\n")); ended {
		return len(text) + 1, text, nil
	}
	return 0, nil, nil
}

func (s *Server) serveDatagrams(conn net.Conn) {
	read, buffer := s.Read, make([]byte, 1<<16)
	if read == nil {
		read = func(conn net.Conn) ([]byte, error) {
			n, err := conn.Read(buffer)
			return buffer[:n], err
		}
	}
	for {
		message, err := read(conn)
		if err != nil {
			return
		}
		s.keep(message)
	}
}

func (s *Server) keep(message []byte) {
	s.reading.RLock()
	defer s.reading.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messages = append(s.messages, bytes.Clone(message))
}

// Received returns the messages so far.
func (s *Server) Received() [][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.messages)
}

// Await returns the messages once there are at least n.
func (s *Server) Await(n int) [][]byte {
	logtest.Eventually(s.t, "the messages arrive", func() bool { return len(s.Received()) >= n })
	return s.Received()
}

// Rig returns the server as the conformance suite takes it. body takes a record out of a message.
func (s *Server) Rig(open func() (sink.Sink, error), body func(message []byte) []byte) sinktest.Rig {
	return sinktest.Rig{New: open, Stop: s.Stop, Start: s.Start, Stall: s.Stall, Received: func() (bodies [][]byte) {
		for _, message := range s.Received() {
			bodies = append(bodies, body(message))
		}
		return bodies
	}}
}
