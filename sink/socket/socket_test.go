package socket_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
	"github.com/auditseal/auditseal/sink/socket"
)

func ackEach(conn net.Conn, n int) { fmt.Fprintf(conn, "ack %d\n", n) }

func open(t testing.TB, o socket.Options) *socket.Sink {
	s, err := socket.New(o)
	logtest.Check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func listen(t testing.TB, answer func(net.Conn, int)) *receiver.Server {
	return (&receiver.Server{Network: "tcp", Answer: answer}).Listen(t)
}

func TestConformance(t *testing.T) {
	for _, transport := range []string{"tcp", "tls", "unix"} {
		for _, acks := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s acks=%v", transport, acks), func(t *testing.T) {
				t.Parallel()
				sinktest.Run(t, func(t *testing.T) sinktest.Rig {
					server, o := &receiver.Server{Network: transport}, socket.Options{NoAck: !acks}
					if transport == "tls" {
						server.Network = "tcp"
						server.TLS, o.TLS = certtest.Loopback(t)
					}
					if acks {
						server.Answer = ackEach
					}
					o.Address = server.Listen(t).Address()
					return server.Rig(func() (sink.Sink, error) { return socket.New(o) }, func(line []byte) []byte { return line })
				})
			})
		}
	}
}

func TestAcksMaySkipAndRepeat(t *testing.T) {
	s := open(t, socket.Options{Address: listen(t, func(conn net.Conn, n int) {
		if n%3 == 0 {
			fmt.Fprintf(conn, "ack %d\r\nack %d\nac", n-3, n-1)
			fmt.Fprintf(conn, "k %d\n", n)
		}
	}).Address()})
	for batch := range slices.Chunk(sinktest.Messages(12), 6) {
		logtest.Check(t, s.Deliver(t.Context(), batch))
	}
}

func TestNonsenseIsNoAck(t *testing.T) {
	for answer, complaint := range map[string]string{
		"ack 4\n":                    "has carried 3",
		"ack 2\nack 1\n":             "1 lines after 2",
		"ack -3\n":                   "was expected",
		"ack +3\n":                   "was expected",
		"ack 3 \n":                   "was expected",
		"3\n":                        "was expected",
		"ack 99999999999999999999\n": "was expected",
		"HTTP/1.1 400 \x1b[2J\r\n":   `"HTTP/1.1 400 \x1b[2J\r\n"`,
		"ack " + strings.Repeat("0", 4091) + "33\n": "was expected",
		"ack 3":   "closed the connection",
		"ack 2\n": "closed the connection",
	} {
		s := open(t, socket.Options{Address: listen(t, func(conn net.Conn, n int) {
			if n == 3 {
				fmt.Fprint(conn, answer)
				conn.Close()
			}
		}).Address()})
		if err := s.Deliver(t.Context(), sinktest.Messages(3)); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%.30q: got %v, want %s", answer, err, complaint)
		}
	}
}

func TestSilenceCostsTheAckTimeout(t *testing.T) {
	s := open(t, socket.Options{Address: listen(t, nil).Address(), AckTimeout: 20 * time.Millisecond})
	if err := s.Deliver(t.Context(), sinktest.Messages(2)); err == nil || !strings.Contains(err.Error(), "no ack for 20ms, with 0 of 2") {
		t.Error(err)
	}
}

// Such a receiver blocks unless its acks are read while the batch is written.
func TestAcksAreReadWhileWriting(t *testing.T) {
	server := (&receiver.Server{Network: "unix", Answer: ackEach}).Listen(t)
	logtest.Check(t, open(t, socket.Options{Address: server.Address()}).Deliver(t.Context(), slices.Repeat(sinktest.Messages(1), 10_000)))
}

func TestAcknowledgedLinesOfAFailedBatchAreNotSentAgain(t *testing.T) {
	server := listen(t, func(conn net.Conn, n int) {
		ackEach(conn, n)
		if n == 3 { // the header and two records
			_ = conn.(*net.TCPConn).CloseWrite()
		}
	})
	s, batch := open(t, socket.Options{Address: server.Address()}), sinktest.Messages(6)
	s.SetHeader([]byte("header"))
	for attempt := range 3 {
		if err := s.Deliver(t.Context(), batch); (err == nil) != (attempt == 2) {
			t.Fatalf("attempt %d: %v", attempt, err)
		}
	}
	server.Stop()
	for i, want := range []int{1, 1, 2, 2, 3, 3} {
		if got := count(server.Received(), batch[i].Body); got < 1 || got > want {
			t.Errorf("record %d arrived %d times", i, got)
		}
	}
	if got := count(server.Received(), []byte("header")); got != 3 {
		t.Errorf("%d headers on 3 connections", got)
	}
}

func count(lines [][]byte, want []byte) int {
	return len(slices.DeleteFunc(lines, func(line []byte) bool { return !bytes.Equal(line, want) }))
}

func wantInFlight(t *testing.T, s *socket.Sink, want int64) {
	t.Helper()
	if seq, ok := s.InFlight(); ok != (want >= 0) || ok && seq != want {
		t.Errorf("in flight: %d, %v; want %d", seq, ok, want)
	}
}

func TestLinesInFlightOutliveTheirConnection(t *testing.T) {
	server, messages := listen(t, nil), sinktest.Messages(6)
	s := open(t, socket.Options{Address: server.Address(), NoAck: true, ResendWindow: time.Hour})
	wantInFlight(t, s, -1)
	logtest.Check(t, s.Deliver(t.Context(), messages[2:4]))
	logtest.Check(t, s.Deliver(t.Context(), messages[4:]))
	server.Await(4)
	server.Stop()
	server.Start()
	logtest.Eventually(t, "the sink reports the end", func() bool { return s.Deliver(t.Context(), nil) != nil })
	logtest.Check(t, s.Deliver(t.Context(), nil))
	logtest.Check(t, s.Close())
	wantInFlight(t, s, 2)
}

func TestLinesSettleOnAnOpenConnection(t *testing.T) {
	s := open(t, socket.Options{Address: listen(t, nil).Address(), NoAck: true, ResendWindow: 20 * time.Millisecond})
	logtest.Check(t, s.Deliver(t.Context(), sinktest.Messages(2)))
	wantInFlight(t, s, 0)
	logtest.Eventually(t, "nothing is in flight", func() bool {
		logtest.Check(t, s.Deliver(t.Context(), nil))
		_, ok := s.InFlight()
		return !ok
	})
}

func TestCloseSettlesOnlyWhatWasRead(t *testing.T) {
	for _, secure := range []bool{false, true} {
		for stalled, want := range map[bool]int64{false: -1, true: 0} {
			t.Run(fmt.Sprintf("tls=%v stalled=%v", secure, stalled), func(t *testing.T) {
				t.Parallel()
				server, o := &receiver.Server{Network: "tcp"}, socket.Options{NoAck: true}
				if secure {
					server.TLS, o.TLS = certtest.Loopback(t)
				}
				o.Address = server.Listen(t).Address()
				if stalled {
					server.Stall()
				}
				s := open(t, o)
				logtest.Check(t, s.Deliver(t.Context(), sinktest.Messages(2)))
				logtest.Check(t, s.Close())
				wantInFlight(t, s, want)
			})
		}
	}
}

func TestBadOptions(t *testing.T) {
	const address = "127.0.0.1:5140"
	for _, test := range []struct {
		options   socket.Options
		complaint string
	}{
		{socket.Options{}, "HOST:PORT"},
		{socket.Options{Address: "127.0.0.1"}, "HOST:PORT"},
		{socket.Options{Address: ":5140"}, "HOST:PORT"},
		{socket.Options{Address: "127.0.0.1:65536"}, "HOST:PORT"},
		{socket.Options{Address: "tcp://ana:hunter2@127.0.0.1:5140"}, "HOST:PORT"},
		{socket.Options{Address: "unix:"}, "1 to 107 bytes"},
		{socket.Options{Address: "unix:" + strings.Repeat("a", 108)}, "1 to 107 bytes"},
		{socket.Options{Address: "unix:a", TLS: &tls.Config{}}, "TLS needs a TCP address"},
		{socket.Options{Address: "udp:" + address}, "syslog sink"},
		{socket.Options{Address: address, AckTimeout: -1}, "negative"},
		{socket.Options{Address: address, AckTimeout: 1, NoAck: true}, "acks are off"},
		{socket.Options{Address: address, ResendWindow: 1}, "acks are off"},
		{socket.Options{Address: address, ResendWindow: -1, NoAck: true}, "negative"},
	} {
		if _, err := socket.New(test.options); err == nil || !strings.Contains(err.Error(), test.complaint) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: %v", test.options, err)
		}
	}
}

// acknowledge is a whole receiver: it answers after each read.
func acknowledge(listener net.Listener, keep io.Writer) {
	conn, err := listener.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	for buffer, lines := make([]byte, 64<<10), 0; ; {
		n, err := conn.Read(buffer)
		if _, keepErr := keep.Write(buffer[:n]); err != nil || keepErr != nil {
			return
		}
		lines += bytes.Count(buffer[:n], []byte("\n"))
		fmt.Fprintf(conn, "ack %d\n", lines)
	}
}

func BenchmarkDrain(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(b, err)
	defer listener.Close()
	go acknowledge(listener, io.Discard)
	one := sinktest.MessagesOf(record.Event{Action: "a", Outcome: record.Success, Detail: []slog.Attr{slog.String("text", strings.Repeat("x", 340))}})
	s, batch := open(b, socket.Options{Address: listener.Addr().String()}), slices.Repeat(one, 1500)
	b.SetBytes(int64(len(batch) * (len(one[0].Body) + 1)))
	for b.Loop() {
		logtest.Check(b, s.Deliver(context.Background(), batch))
	}
	b.ReportMetric(float64(b.N*len(batch))/b.Elapsed().Seconds(), "lines/s")
}
