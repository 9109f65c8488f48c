package listener

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func mutualTLS(t *testing.T, root *certtest.Identity) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{root.Issue(t, "127.0.0.1").Certificate}, ClientCAs: root.Pool(), ClientAuth: tls.VerifyClientCertIfGiven}
}

func clientTLS(root, client *certtest.Identity) *tls.Config {
	settings := &tls.Config{RootCAs: root.Pool(), ServerName: "127.0.0.1"}
	if client != nil {
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &client.Certificate, nil }
	}
	return settings
}

func dialTLS(t *testing.T, l *Listener, settings *tls.Config) *peer {
	conn, err := tls.Dial("tcp", l.Addr().String(), settings)
	logtest.Check(t, err)
	return newPeer(t, conn)
}

func unixAddress(t *testing.T) string {
	dir, err := os.MkdirTemp("", "") // a test's own folder may be too long for a socket
	logtest.Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return unixPrefix + filepath.Join(dir, "lines.sock")
}

func (r *rig) checkRejected(p *peer, cause string) {
	r.t.Helper()
	_, _ = p.Write([]byte(event("stranger"))) // it may be cut off already
	p.awaitEnd()
	logtest.Eventually(r.t, "the failure is recorded: "+cause, func() bool {
		r.Failures.Close() // which records what is only counted
		failures := logtest.WithAction(r.t, r.files.Snapshot(), "auditseal.auth.failed")
		return len(failures) > 0 && strings.Contains(string(failures[len(failures)-1].Detail), cause)
	})
}

func TestCertificates(t *testing.T) {
	t.Parallel()
	root := certtest.Root(t)
	r := newRig(t, engine.Config{},
		auth.Rule{Certificate: "billing", Grant: authz.Grant{Allow: appends.Allow, Tenant: "acme"}},
		auth.Rule{Certificate: "reader", Grant: authz.Grant{Allow: []authz.Permission{authz.Read}}})
	l := r.start(Settings{Address: loopback, TLS: mutualTLS(t, root)})
	r.checkRejected(dialTLS(t, l, clientTLS(root, nil)), "no credential")
	r.checkRejected(dialTLS(t, l, clientTLS(root, root.Issue(t, "other"))), "names the certificate")
	r.checkRejected(dialTLS(t, l, clientTLS(root, root.Issue(t, "reader"))), "does not allow append")
	r.checkRejected(dialTLS(t, l, clientTLS(root, certtest.Root(t).Issue(t, "billing"))), "unknown authority")
	r.checkRejected(dial(t, l), "does not look like a TLS handshake")

	p := dialTLS(t, l, clientTLS(root, root.Issue(t, "billing")))
	p.send(event("own"), `{"action":"a","outcome":"success","tenant":"other"}`+"\n").awaitAck(2)

	renewed := certtest.Root(t)
	l.ReplaceTLS(mutualTLS(t, renewed))
	dialTLS(t, l, clientTLS(renewed, renewed.Issue(t, "billing"))).send(event("renewed")).awaitAck(1)
	r.checkRejected(dialTLS(t, l, clientTLS(renewed, root.Issue(t, "billing"))), "unknown authority")
	p.send(event("still")).awaitAck(3)

	r.Auth.Replace(auth.Settings{})
	r.checkRejected(p, "has changed")
	for _, stored := range r.checkActions("own", rejected, "renewed", "still") {
		if stored.Tenant != "acme" || stored.Submitter != (record.Party{Kind: auth.KindCertificate, ID: "billing"}) {
			t.Errorf("stored %s", stored.Line)
		}
	}
}

func TestAnyoneOverTLSWritesForOneTenant(t *testing.T) {
	t.Parallel()
	server, client := certtest.Loopback(t)
	r := newRig(t, engine.Config{})
	dialTLS(t, r.start(Settings{Address: loopback, TLS: server, AllowAnyone: true, Tenant: "acme"}), client).send(event("a")).awaitAck(1)
	if stored := r.checkActions("a")[0]; stored.Tenant != "acme" || stored.Submitter.Kind != auth.KindNetwork {
		t.Errorf("stored %s", stored.Line)
	}
}

func TestUnixPeers(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{}, auth.Rule{Name: "other", UID: new(os.Getuid() + 1), Grant: appends})
	l := r.start(Settings{Address: unixAddress(t)})
	r.checkRejected(dial(t, l), "names the user")

	r.Auth.Replace(auth.Settings{Rules: []auth.Rule{{Name: "vault", UID: new(os.Getuid()), Grant: appends}}})
	p := dial(t, l).send(event("a"))
	p.awaitAck(1)
	r.Auth.Replace(auth.Settings{})
	p.awaitEnd() // though it is idle
	if stored := r.checkActions("a")[0]; stored.Submitter != (record.Party{Kind: auth.KindUnixPeer, ID: "vault"}) {
		t.Errorf("stored %s", stored.Line)
	}
}

func TestAConnectionOverTheLimitWaits(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	l := r.start(Settings{Address: loopback, AllowAnyone: true, MaxConnections: 1})
	first := dial(t, l).send(event("a"))
	first.awaitAck(1)
	second := dial(t, l).send(event("c"))
	r.awaitRefusal(ReasonConnections)
	first.send(event("b")).awaitAck(2)
	first.Close()
	second.awaitAck(1)
	r.checkActions("a", "b", "c")
}
