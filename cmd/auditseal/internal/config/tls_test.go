package config

import (
	"bufio"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/sinktest"
)

// listenTLS returns the address of a listener that acknowledges one line.
func listenTLS(t *testing.T, settings *tls.Config) string {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", settings)
	logtest.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			if _, err := bufio.NewReader(conn).ReadString('\n'); err == nil {
				fmt.Fprintln(conn, "ack 1")
			}
		}
	}()
	return listener.Addr().String()
}

func pinOf(identity *certtest.Identity) string {
	sum := sha256.Sum256(identity.Leaf.RawSubjectPublicKeyInfo)
	return base64.StdEncoding.EncodeToString(sum[:])
}

func TestTLS(t *testing.T) {
	root, stranger := certtest.Root(t), certtest.Root(t)
	middle := root.Intermediate(t)
	local, named, client := middle.Issue(t, "127.0.0.1"), middle.Issue(t, "siem.test"), root.Issue(t, "client")
	// Anyone can show a pinned certificate beside their own chain.
	padded := *local
	padded.Certificate.Certificate = slices.Concat(local.Certificate.Certificate, stranger.Certificate.Certificate)

	var (
		ca      = fmt.Sprintf("ca = %q\n", root.CertFile)
		anyName = "verify_hostname = false\n"
		pins    = func(a, b *certtest.Identity) string {
			return fmt.Sprintf("pins = [%q, %q]\n", pinOf(a), "sha256/"+pinOf(b))
		}
		show = func(who *certtest.Identity) string {
			return fmt.Sprintf("cert = %q\nkey = %q\n", who.CertFile, who.KeyFile)
		}

		mutual = func(c *tls.Config) { c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, root.Pool() }
		only   = func(version uint16) func(*tls.Config) {
			return func(c *tls.Config) { c.MinVersion, c.MaxVersion = version, version }
		}
	)
	const anyError = " "
	for _, test := range []struct {
		name, settings string
		server         *certtest.Identity
		adjust         func(*tls.Config)
		complaint      string
	}{
		{"own roots", ca, local, nil, ""},
		{"the system's roots", "", local, nil, "x509: "},
		{"other roots", fmt.Sprintf("ca = %q", stranger.CertFile), local, nil, "unknown authority"},
		{"another name", ca, named, nil, "127.0.0.1"},
		{"server_name", ca + "server_name = 'siem.test'", named, nil, ""},
		{"a wrong server_name", ca + "server_name = 'other.test'", named, nil, "not other.test"},
		{"any name", ca + anyName, named, nil, ""},
		{"any name, but not any root", ca + anyName, stranger.Issue(t, "127.0.0.1"), nil, "unknown authority"},
		{"any name, and the system's roots", anyName, local, nil, "x509: "},
		{"1.1", ca, local, only(tls.VersionTLS11), "protocol version"},
		{"1.2", ca, local, only(tls.VersionTLS12), ""},
		{"min_version", ca + "min_version = 'TLSv1.3'", local, only(tls.VersionTLS12), "protocol version"},
		{"max_version", ca + "max_version = '1.2'", local, only(tls.VersionTLS13), "protocol version"},
		{"a client certificate", ca + show(client), local, mutual, ""},
		// In TLS 1.3 the refusal comes after the handshake, and a reset may overtake it.
		{"no client certificate", ca, local, mutual, anyError},
		{"a stranger's client certificate", ca + show(stranger.Issue(t, "client")), local, mutual, anyError},
		{"a pinned leaf", ca + pins(local, stranger), local, nil, ""},
		{"a pinned intermediate", ca + pins(stranger, middle), local, nil, ""},
		{"a pinned root, and any name", ca + anyName + pins(stranger, root), named, nil, ""},
		{"a wrong pin", ca + pins(stranger, client), local, nil, "tls.pins"},
		{"a pin beside the chain", ca + pins(stranger, stranger), &padded, nil, "tls.pins"},
		{"a pin beside the chain, and any name", ca + anyName + pins(stranger, stranger), &padded, nil, "tls.pins"},
		{"a pin is no root", anyName + pins(local, root), local, nil, "x509: "},
	} {
		t.Run(test.name, func(t *testing.T) {
			server := &tls.Config{Certificates: []tls.Certificate{test.server.Certificate}}
			if test.adjust != nil {
				test.adjust(server)
			}
			s := sinkIn(t, t.TempDir(), fmt.Sprintf("type = 'socket'\naddress = %q\n[sink.tls]\n%s", listenTLS(t, server), test.settings))
			err := s.Deliver(t.Context(), sinktest.Messages(1))
			if (err != nil) != (test.complaint != "") || !strings.Contains(fmt.Sprint(err), test.complaint) {
				t.Errorf("got %v, want %q", err, test.complaint)
			}
		})
	}
}

func TestTLSMistakes(t *testing.T) {
	a, b := certtest.Root(t), certtest.Root(t)
	for settings, complaint := range map[string]string{
		"min_version = '1.1'":                      `tls.min_version must be "1.2" or "1.3"`,
		"max_version = 'TLSv'":                     `tls.max_version must be`,
		"min_version = '1.3', max_version = '1.2'": "is above",
		"pins = ['AAAA']":                          "not a SHA-256",
		"pins = []":                                "tls.pins is empty",
		fmt.Sprintf("ca = %q", a.KeyFile):          "holds no certificate",
		fmt.Sprintf("cert = %q", a.CertFile):       "tls.cert and tls.key go together",

		fmt.Sprintf("cert = %q, key = %q", a.CertFile, b.KeyFile): "does not match",
	} {
		_, err := routesIn(t, t.TempDir(), "[[sink]]\ntype = 'syslog'\naddress = '127.0.0.1:6514'\ntls = { "+settings+" }")
		if err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: got %v, want %s", settings, err, complaint)
		}
	}
}
