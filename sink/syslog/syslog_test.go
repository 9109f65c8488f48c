package syslog_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
	"github.com/auditseal/auditseal/sink/syslog"
)

// header is RFC 5424's grammar up to MSG, without control characters in values.
var header = regexp.MustCompile(`^<\d{1,3}>1 (-|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?Z) [!-~]{1,255} [!-~]{1,48} [!-~]{1,128} [!-~]{1,32} ` +
	`(-|\[[\w@.]{1,32}( \w{1,32}="([^"\\\]\p{Cc}]|\\["\\\]])*")*\]) `)

func body(message []byte) []byte {
	return message[len(header.Find(message[:min(len(message), 1000)])):]
}

func octetCounted(data []byte, _ bool) (int, []byte, error) {
	digits, rest, found := bytes.Cut(data, []byte(" "))
	if !found {
		return 0, nil, nil
	}
	size, err := strconv.Atoi(string(digits))
	if err != nil || len(rest) < size {
		return 0, nil, err
	}
	return len(digits) + 1 + size, rest[:size], nil
}

func TestConformance(t *testing.T) {
	for _, transport := range []string{"tcp", "tls", "lines", "unix", "udp", "unixgram"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			sinktest.Run(t, func(t *testing.T) sinktest.Rig {
				server, o := &receiver.Server{Network: transport, Split: octetCounted}, syslog.Options{StructuredData: "audit@32473"}
				switch transport {
				case "tls":
					server.Network = "tcp"
					server.TLS, o.TLS = certtest.Loopback(t)
				case "lines":
					server.Network, server.Split, o.LineFraming = "tcp", nil, true
				}
				datagrams := transport == "udp" || transport == "unixgram"
				o.Address = server.Listen(t).Address()
				if !datagrams {
					o.MaxSize = 1 << 20
				}
				rig := server.Rig(func() (sink.Sink, error) { return syslog.New(o) }, body)
				rig.Stubs = datagrams
				if datagrams {
					rig.Stall = nil // the stubs of all that is sent would fit the kernel's buffer
				}
				return rig
			})
		})
	}
}

// sent returns what arrives for m.
func sent(t *testing.T, network string, o syslog.Options, m sink.Message) string {
	server := (&receiver.Server{Network: network, Split: octetCounted}).Listen(t)
	o.Address = server.Address()
	s, err := syslog.New(o)
	logtest.Check(t, err)
	defer s.Close()
	logtest.Check(t, s.Deliver(t.Context(), []sink.Message{m}))
	return string(server.Await(1)[0])
}

func TestMessage(t *testing.T) {
	at := time.Date(2026, 6, 30, 8, 15, 0, 123456789, time.UTC)
	for _, test := range []struct {
		options syslog.Options
		record  record.Record
		want    string
	}{
		{syslog.Options{}, record.Record{RecordedAt: at, Action: "a.b", Outcome: record.Success}, "<85>1 2026-06-30T08:15:00.123456Z host auditseal PID a.b - {}"},
		{syslog.Options{Facility: "local7", AppName: "app"}, record.Record{Action: "a b", Outcome: record.Denied}, "<188>1 - host app PID - - {}"},
		{
			syslog.Options{Facility: "audit", StructuredData: "a@32473"},
			record.Record{Log: "l", Seq: 7, Action: strings.Repeat("a", 33), Outcome: record.Failure, Principal: `"]\`},
			`<108>1 - host auditseal PID - [a@32473 log="l" seq="7" hash="` + strings.Repeat("0", 64) + `" action="` + strings.Repeat("a", 33) +
				`" outcome="failure" principal="\"\]\\"] {}`,
		},
	} {
		test.options.Hostname = "host"
		want := strings.Replace(test.want, "PID", strconv.Itoa(os.Getpid()), 1)
		if got := sent(t, "tcp", test.options, sink.Message{Record: test.record, Body: []byte("{}")}); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestStubs(t *testing.T) {
	for _, test := range []struct {
		network       string
		maxSize, size int
		stub          bool
	}{
		{"udp", 0, 1200, false}, {"udp", 0, 2000, true}, {"udp", 9000, 8000, false}, {"udp", 1 << 20, 70_000, true},
		{"unixgram", 0, 7000, false}, {"unixgram", 0, 8000, true},
		{"tcp", 0, 7000, false}, {"tcp", 0, 8000, true}, {"tcp", 1 << 20, 70_000, false}, {"tcp", 1024, 1000, true},
	} {
		m := sinktest.MessagesOf(record.Event{Action: "a", Outcome: record.Success, Detail: []slog.Attr{slog.String("a", strings.Repeat("x", test.size))}})[0]
		want := string(m.Body)
		if test.stub {
			want = fmt.Sprintf(`{"truncated":true,"log":"%s","seq":0,"hash":"%s","size":%d}`, m.Record.Log, m.Hash, len(m.Body))
		}
		if got := body([]byte(sent(t, test.network, syslog.Options{MaxSize: test.maxSize}, m))); string(got) != want {
			t.Errorf("%+v: %.200s", test, got)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for complaint, o := range map[string]syslog.Options{
		"udp:HOST:PORT":     {Address: "udp://127.0.0.1:5140"},
		"local0, local1":    {Facility: "local8"},
		"host name":         {Hostname: "a b"},
		"application name":  {AppName: strings.Repeat("a", 49)},
		"ENTERPRISE-NUMBER": {StructuredData: "audit"},
		"at least 1024":     {MaxSize: 480},
		"negative":          {ResendWindow: -1},
	} {
		if o.Address == "" {
			o.Address = "127.0.0.1:5140"
		}
		if _, err := syslog.New(o); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%+v: %v", o, err)
		}
	}
}
