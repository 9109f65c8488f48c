package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/listener"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestListenersAndSenders(t *testing.T) {
	root, dir := certtest.Root(t), logtest.Build(t, auditseal.Options{}, logtest.Events(1))
	c, err := loadIn(t, dir, fmt.Sprintf(`
		[[listener]]
		address = "127.0.0.1:5140"
		tls = { cert = %q, key = %q, client_ca = %[1]q, min_version = "1.3" }
		[[listener]]
		enable = false
		[[listener]]
		name = "vault"
		address = "unix:vault.sock"
		ack = false
		from = "vault"
		allow_anyone = true
		tenant = "acme"
		mode = "0620"
		max_connections = 3
		[[sender]]
		key = "log.pub"
		submitter = "certificate:spiffe://acme/billing"
		filtered = true
		wait = "1h"`, root.CertFile, root.KeyFile))
	logtest.Check(t, err)
	listeners, err := c.Listeners()
	logtest.Check(t, err)
	vault := listener.Settings{
		Name: "vault", Address: "unix:" + filepath.Join(dir, "vault.sock"), NoAck: true, Input: reader.Options{Format: "vault"},
		AllowAnyone: true, Tenant: "acme", Mode: 0o620, MaxConnections: 3,
	}
	if first := listeners[0]; len(listeners) != 2 || !reflect.DeepEqual(listeners[1], vault) ||
		first.NoAck || first.TLS.ClientAuth != tls.VerifyClientCertIfGiven || first.TLS.MinVersion != tls.VersionTLS13 {
		t.Errorf("got %+v", listeners)
	}
	senders, err := c.Senders()
	logtest.Check(t, err)
	if s := senders.Senders[0]; s.Submitter.ID != "spiffe://acme/billing" || !s.Filtered || s.Wait != time.Hour || s.Key.Log() == "" {
		t.Errorf("got %+v", s)
	}
}

func TestListenerAndSenderMistakes(t *testing.T) {
	root, dir := certtest.Root(t), logtest.Build(t, auditseal.Options{}, logtest.Events(1))
	logtest.Write(t, dir, "secret", []byte("PRIVATE+KEY+a+b+c"))
	logtest.Write(t, dir, "keeper.json", []byte(`{"1":"AAAA"}`))
	const tcp, unix, known = "[[listener]]\naddress = '127.0.0.1:5140'\n", "[[listener]]\naddress = 'unix:s'\n", "[[sender]]\nkey = 'log.pub'\n"
	pair := fmt.Sprintf("tls = { cert = %q, key = %q }", root.CertFile, root.KeyFile)
	for text, complaint := range map[string]string{
		"[[listener]]":                    "listener 1: address must be",
		tcp:                               "allow_anyone = true",
		tcp + pair:                        "allow_anyone = true",
		tcp + "tls = { client_ca = 'a' }": "tls.cert and tls.key are both needed",
		tcp + "mode = '0600'":             "mode is for a Unix socket",
		unix + pair:                       "tls needs a TCP address",
		unix + "mode = '0999'":            "in octal",
		unix + "tenant = 'acme'":          "tenant goes with allow_anyone",
		unix + "from = 'vualt'":           `from: there is no format "vualt"`,
		unix + "from = 'absent.toml'":     "from: cannot read the mapping " + filepath.Join(dir, "absent.toml"),
		unix + unix:                       "two of that name",

		"[[sender]]":                         "sender 1: it needs a key",
		"[[sender]]\nkey = 'absent'":         "absent",
		"[[sender]]\nkey = 'secret'":         "a private key",
		"[[sender]]\nkey = 'checkpoint'":     "not a log.pub",
		"[[sender]]\nkey = 'keeper.json'":    "32-byte",
		known + "key_history = 'checkpoint'": "key_history: not a key rotation",
		known + "submitter = 'billing'":      "KIND:ID",
		known + known + "name = 'b'":         "the name or the key of",
	} {
		c, err := loadIn(t, dir, text)
		logtest.Check(t, err)
		_, listenerErr := c.Listeners()
		_, senderErr := c.Senders()
		if err := errors.Join(listenerErr, senderErr); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: got %v, want %s", text, err, complaint)
		}
	}
}
