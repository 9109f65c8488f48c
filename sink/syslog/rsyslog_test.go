//go:build integration && linux

package syslog_test

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
	"github.com/auditseal/auditseal/sink/syslog"
)

const rsyslogd = "/usr/sbin/rsyslogd"

// rsyslogConfig keeps the daemon's own messages away from the host's syslog.
const rsyslogConfig = `
global(workDirectory="$DIR" processInternalMessages="on" $MESSAGE_SIZE net.enableDNS="off" localHostname="test")
module(load="mmpstrucdata")
template(name="records" type="string" string="$TEMPLATE\n")
ruleset(name="records") {
	action(type="mmpstrucdata")
	action(type="omfile" file="$DIR/records" template="records")
}
action(type="omfile" file="$DIR/own")
`

var rsyslogInputs = map[string]string{
	"udp":      `module(load="imudp") input(type="imudp" address="127.0.0.1" port="$PORT" ruleset="records")`,
	"tcp":      `module(load="imtcp" $FRAME_SIZE) input(type="imtcp" address="127.0.0.1" port="$PORT" ruleset="records")`,
	"lines":    `module(load="imtcp" $FRAME_SIZE) input(type="imtcp" address="127.0.0.1" port="$PORT" ruleset="records")`,
	"unix":     `module(load="imptcp") input(type="imptcp" path="$DIR/socket" unlink="on" $FRAME_SIZE ruleset="records")`,
	"unixgram": `module(load="imuxsock" SysSock.Use="off") input(type="imuxsock" socket="$DIR/socket" useSpecialParser="off" parseHostname="on" ruleset="records")`,
	"tls": `global(defaultNetstreamDriverCAFile="$CA" defaultNetstreamDriverCertFile="$CERT" defaultNetstreamDriverKeyFile="$KEY")
		module(load="imtcp" $FRAME_SIZE streamDriver.name="ossl" streamDriver.mode="1" streamDriver.authMode="x509/certvalid")
		input(type="imtcp" address="127.0.0.1" port="$PORT" ruleset="records")`,
}

// startRsyslog returns a rig whose Received gives each message as template prints it.
func startRsyslog(t *testing.T, transport, template string, o syslog.Options) sinktest.Rig {
	need.Command(t, rsyslogd, "-v")
	socket := receiver.SocketPath(t)
	dir, portNumber, root := filepath.Dir(socket), strconv.Itoa(port.Reserve(t)), certtest.Root(t)
	server := root.Issue(t, "127.0.0.1")
	var messageSize, frameSize string
	if o.MaxSize != 0 {
		messageSize, frameSize = fmt.Sprintf(`maxMessageSize="%d"`, o.MaxSize), fmt.Sprintf(`maxFrameSize="%d"`, o.MaxSize)
	}
	fill := strings.NewReplacer("$MESSAGE_SIZE", messageSize, "$FRAME_SIZE", frameSize,
		"$DIR", dir, "$PORT", portNumber, "$TEMPLATE", template, "$CA", root.CertFile, "$CERT", server.CertFile, "$KEY", server.KeyFile)
	logtest.Write(t, dir, "config", []byte(fill.Replace(rsyslogConfig+rsyslogInputs[transport]+"\n")))

	o.Address = "127.0.0.1:" + portNumber
	switch transport {
	case "udp":
		o.Address = "udp:" + o.Address
	case "unix", "unixgram":
		o.Address = "unix:" + socket
	case "lines":
		o.LineFraming = true
	case "tls":
		o.TLS = &tls.Config{RootCAs: root.Pool(), Certificates: []tls.Certificate{root.Issue(t, "client").Certificate}}
	}
	read := func(name string) []byte {
		text, _ := os.ReadFile(filepath.Join(dir, name)) // it is made at the first message
		return text
	}
	starts := 0
	daemon := receiver.Spawn(t, func() bool { return bytes.Count(read("own"), []byte("] start")) > starts },
		rsyslogd, "-n", "-i", "NONE", "-f", filepath.Join(dir, "config"))
	rig := sinktest.Rig{
		New:      func() (sink.Sink, error) { return syslog.New(o) },
		Received: func() [][]byte { return slices.Collect(line.Each(read("records"))) },
		Stop:     daemon.Stop,
		Start:    func() { starts++; daemon.Start() },
		Stubs:    o.MaxSize == 0,
	}
	// Without octet counting, rsyslog keeps a message that was cut off as if it were whole.
	if !rig.Stubs && !o.LineFraming {
		rig.Stall = daemon.Stall
	}
	return rig
}

func TestRsyslogConformance(t *testing.T) {
	const large = 1 << 20 // and 0 leaves both ends at their defaults
	for _, test := range []struct {
		transport string
		maxSize   int
	}{{"udp", 0}, {"unixgram", 0}, {"tcp", 0}, {"tcp", large}, {"tls", large}, {"lines", large}, {"unix", large}} {
		t.Run(fmt.Sprint(test.transport, " ", test.maxSize), func(t *testing.T) {
			t.Parallel()
			sinktest.Run(t, func(t *testing.T) sinktest.Rig {
				return startRsyslog(t, test.transport, "%msg%", syslog.Options{StructuredData: "audit@32473", MaxSize: test.maxSize})
			})
		})
	}
}

func TestRsyslogReadsEveryField(t *testing.T) {
	const template = "%pri-text% %timereported:::date-rfc3339% %hostname% %app-name% %procid% %msgid% %$!rfc5424-sd%"
	rig := startRsyslog(t, "tcp", template, syslog.Options{Facility: "local3", Hostname: "web-1", AppName: "billing", StructuredData: "audit@32473"})
	s, err := rig.New()
	logtest.Check(t, err)
	defer s.Close()
	batch := sinktest.MessagesOf(record.Event{Action: "key.sign", Outcome: record.Denied, Principal: `"][x@1 y="z`, Resource: "a\nb\\"})
	logtest.Check(t, s.Deliver(t.Context(), batch))
	logtest.Eventually(t, "the message is stored", func() bool { return len(rig.Received()) > 0 })

	r := batch[0].Record
	header := fmt.Sprintf("local3.warning %s web-1 billing %d key.sign ", line.FormatTime(r.RecordedAt), os.Getpid())
	data, found := bytes.CutPrefix(rig.Received()[0], []byte(header))
	var elements map[string]map[string]string
	if !found || json.Unmarshal(data, &elements) != nil || len(elements) != 1 || !maps.Equal(elements["audit@32473"], map[string]string{
		"log": r.Log, "seq": "0", "hash": batch[0].Hash.String(), "action": "key.sign", "outcome": "denied", "principal": r.Principal, "resource": `a\nb\`,
	}) {
		t.Errorf("rsyslog read %s", data)
	}
}

func TestRsyslogAtItsDefaultsSplitsNoMessage(t *testing.T) {
	rig := startRsyslog(t, "tcp", "%msg%", syslog.Options{})
	s, err := rig.New()
	logtest.Check(t, err)
	defer s.Close()
	var events []record.Event
	for size := 7000; size < 9000; size += 50 {
		events = append(events, record.Event{Action: "a", Outcome: record.Success, Approvers: []string{strings.Repeat("x", size)}})
	}
	logtest.Check(t, s.Deliver(t.Context(), sinktest.MessagesOf(events...)))
	logtest.Eventually(t, "all messages are stored", func() bool { return len(rig.Received()) >= len(events) })
	for i, message := range rig.Received() {
		if !json.Valid(message) {
			t.Errorf("message %d is cut: %d bytes", i, len(message))
		}
	}
}
