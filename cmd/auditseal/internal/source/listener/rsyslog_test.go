//go:build integration && linux

package listener

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/record"
)

// relayThroughRsyslog logs messages to an rsyslog that forwards them by rules, and checks what is stored.
func relayThroughRsyslog(t *testing.T, r *rig, rules string) []record.Record {
	const rsyslogd = "/usr/sbin/rsyslogd"
	need.Command(t, rsyslogd, "-v")
	socket := receiver.SocketPath(t)
	dir := filepath.Dir(socket)
	// These settings keep the daemon away from the host's syslog.
	logtest.Write(t, dir, "config", fmt.Appendf(nil, `
		global(workDirectory=%q processInternalMessages="on" net.enableDNS="off" localHostname="web-1")
		module(load="imuxsock" SysSock.Use="off")
		input(type="imuxsock" socket=%q)
		%s
	`, dir, socket, rules))
	receiver.Spawn(t, func() bool { _, err := os.Stat(socket); return err == nil }, rsyslogd, "-n", "-i", "NONE", "-f", filepath.Join(dir, "config"))
	conn, err := net.Dial("unixgram", socket)
	logtest.Check(t, err)
	p := newPeer(t, conn)
	p.send(`<86>Mar  2 10:00:01 shop[12]: {"action":"pay","outcome":"denied"}`)
	p.send("<86>Mar  2 10:00:01 shop[12]: opened for the day")
	p.send("<86>Mar  2 10:00:01 sshd[13]: Failed password for olek from 192.0.2.4 port 5 ssh2")
	logtest.Eventually(t, "the messages are stored", func() bool { return len(r.delivered()) >= 3 })
	records := r.checkActions("pay", "syslog.message", "sshd.login")
	if login := records[2]; login.Outcome != record.Failure || login.Principal != "olek" || login.RemoteAddr != "192.0.2.4" {
		t.Errorf("%+v", login)
	}
	for i, outcome := range []record.Outcome{record.Denied, record.Unknown} {
		header := jsonx.Value(records[i].Detail).Get("syslog")
		if got := string(header.Without("timestamp")); records[i].Outcome != outcome || time.Since(records[i].Time).Abs() > 10*time.Minute ||
			got != `{"facility":"authpriv","severity":"info","hostname":"web-1","app_name":"shop","proc_id":"12"}` {
			t.Errorf("%s at %v: %s", records[i].Outcome, records[i].Time, records[i].Detail)
		}
	}
	return records
}

func listenerPort(l *Listener) string { return fmt.Sprint(l.Addr().(*net.TCPAddr).Port) }

func TestRsyslogInEachFormatAndFraming(t *testing.T) {
	for _, template := range []string{"RSYSLOG_SyslogProtocol23Format", "RSYSLOG_TraditionalForwardFormat", "RSYSLOG_ForwardFormat"} {
		for _, framing := range []string{"traditional", "octet-counted"} {
			t.Run(template+" "+framing, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, engine.Config{})
				relayThroughRsyslog(t, r, fmt.Sprintf(`authpriv.* action(type="omfwd" target="127.0.0.1" port=%q protocol="tcp" template=%q TCP_Framing=%q)`,
					listenerPort(r.start(anyoneSyslog)), template, framing))
			})
		}
	}
}

func TestRsyslogWithTheGuidesRecipe(t *testing.T) {
	t.Parallel()
	root := certtest.Root(t)
	client := root.Issue(t, "web-1")
	r := newRig(t, engine.Config{}, auth.Rule{Certificate: "web-1", Grant: appends})
	l := r.start(Settings{Address: loopback, Syslog: true, TLS: &tls.Config{
		Certificates: []tls.Certificate{root.Issue(t, "audit.example.com").Certificate}, ClientCAs: root.Pool(), ClientAuth: tls.VerifyClientCertIfGiven,
	}})
	_, recipe, _ := strings.Cut(string(logtest.Read(t, logtest.Root(t), "docs/guides/ship-logs.md")), "```rsyslog\n")
	recipe, _, _ = strings.Cut(recipe, "```")
	recipe = strings.NewReplacer(`target="audit.example.com" port="6514"`, `target="127.0.0.1" port="`+listenerPort(l)+`"`,
		"/etc/rsyslog.d/ca.pem", root.CertFile, "/etc/rsyslog.d/web-1.pem", client.CertFile, "/etc/rsyslog.d/web-1.key", client.KeyFile).Replace(recipe)
	if strings.Count(recipe, "target=") != 1 || !strings.Contains(recipe, `target="127.0.0.1"`) {
		t.Fatalf("the recipe would not stay on loopback: %s", recipe)
	}
	if submitter := relayThroughRsyslog(t, r, recipe)[0].Submitter; submitter.ID != "web-1" {
		t.Errorf("the submitter is %v", submitter)
	}
}
