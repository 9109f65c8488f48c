package server_test

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

type claims struct {
	jwt.Claims
	Permissions []string `json:"permissions,omitempty"`
	Tenant      *string  `json:"tenant,omitempty"`
}

func TestJWTs(t *testing.T) {
	t.Parallel()
	key, stranger := ed25519.NewKeyFromSeed(make([]byte, 32)), ed25519.NewKeyFromSeed([]byte(strings.Repeat("x", 32)))
	var fetches atomic.Int64
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		logtest.Check(t, json.MarshalWrite(w, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public(), KeyID: "one"}}}))
	}))
	defer provider.Close()
	rig := collectortest.Start(t, fmt.Sprintf("[jwt]\njwks = %q\nissuer = \"idp\"\naudience = \"audit\"", provider.URL))
	sign := func(with jose.SigningKey, id string, change func(*claims)) string {
		c := claims{
			Claims:      jwt.Claims{Issuer: "idp", Audience: jwt.Audience{"audit"}, Subject: "ana", Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour))},
			Permissions: []string{"append", "tkeeper.integrity.rotate", "unknown"},
		}
		change(&c)
		signer, err := jose.NewSigner(with, (&jose.SignerOptions{}).WithHeader("kid", id))
		logtest.Check(t, err)
		token, err := jwt.Signed(signer).Claims(c).Serialize()
		logtest.Check(t, err)
		return token
	}
	ours, same := jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, func(*claims) {}

	rig.Want(200, sign(ours, "one", func(c *claims) { c.Tenant = new("acme") }), "POST /v1/events", anEvent)
	rig.One("submitter.kind=jwt submitter.id=ana tenant=acme")
	rig.Want(403, sign(ours, "one", same), "GET /v1/events", "")
	cookie := signIn(t, rig, sign(ours, "one", same), rig.URL)
	if me := browse(rig, cookie, "GET /v1/me", "Sec-Fetch-Site", "same-origin"); me.JSON().Get("name").Text() != "ana" {
		t.Errorf("a session with a JWT: %s", me.Body)
	}
	rig.Want(400, sign(ours, "one", func(c *claims) { c.ID = strings.Repeat("x", 3000) }), "POST /v1/session", "")
	rotation := rig.Request("", "POST /v1/keeper/integrity/rotate", "")
	rotation.Header.Set("X-JWT-TOKEN", sign(ours, "one", same))
	if answer := rig.Do(rotation); answer.Status != http.StatusNoContent {
		t.Errorf("TKeeper's header and right: %d", answer.Status)
	}
	for name, token := range map[string]string{
		"another key":      sign(jose.SigningKey{Algorithm: jose.EdDSA, Key: stranger}, "one", same),
		"an unknown key":   sign(ours, "two", same),
		"a shared secret":  sign(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(key.Public().(ed25519.PublicKey))}, "one", same),
		"no signature":     "eyJhbGciOiJub25lIn0." + strings.Split(sign(ours, "one", same), ".")[1] + ".",
		"expired":          sign(ours, "one", func(c *claims) { c.Expiry = jwt.NewNumericDate(time.Now().Add(-time.Hour)) }),
		"no expiry":        sign(ours, "one", func(c *claims) { c.Expiry = nil }),
		"another audience": sign(ours, "one", func(c *claims) { c.Audience = jwt.Audience{"mail"} }),
		"another issuer":   sign(ours, "one", func(c *claims) { c.Issuer = "other" }),
		"an empty tenant":  sign(ours, "one", func(c *claims) { c.Tenant = new("") }),
	} {
		if answer := rig.Do(rig.Request(token, "POST /v1/events", anEvent)); answer.Status != http.StatusUnauthorized {
			t.Errorf("%s: status %d", name, answer.Status)
		}
	}
	if fetches.Load() > 2 {
		t.Errorf("the key set was fetched %d times", fetches.Load())
	}
}

func TestClientCertificatesAndTheirReload(t *testing.T) {
	t.Parallel()
	root := certtest.Root(t)
	settings := func(own *certtest.Identity, client string) string {
		return fmt.Sprintf("[server.tls]\ncert = %q\nkey = %q\nclient_ca = %q\n[[access]]\ncertificate = %q\nallow = [\"append\"]\ntenant = \"acme\"",
			own.CertFile, own.KeyFile, root.CertFile, client)
	}
	rig := collectortest.Start(t, settings(root.Issue(t, "127.0.0.1"), "billing.example"))
	show := func(trusted *certtest.Identity, certificates ...tls.Certificate) {
		rig.Client.CloseIdleConnections()
		rig.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted.Pool(), Certificates: certificates}, ForceAttemptHTTP2: true}
	}
	billing := root.Issue(t, "billing.example").Certificate
	show(root, billing)
	rig.Want(200, "", "POST /v1/events", anEvent)
	rig.One("submitter.kind=certificate submitter.id=billing.example tenant=acme")
	rig.Want(401, "wrong", "POST /v1/events", anEvent)
	if answer := browse(rig, &http.Cookie{Name: "other"}, "GET /v1/me", "Sec-Fetch-Site", "same-site"); answer.Status != http.StatusUnauthorized {
		t.Errorf("a browser's certificate serves another site: status %d", answer.Status)
	}
	if cookie := signIn(t, rig, rig.Admin, ""); !cookie.Secure || !strings.HasPrefix(cookie.Name, "__Host-") {
		t.Errorf("under TLS the cookie is %v", cookie)
	}
	show(root, root.Issue(t, "other.example").Certificate)
	rig.Want(401, "", "POST /v1/events", anEvent)
	show(root)
	rig.Want(401, "", "POST /v1/events", anEvent)
	rig.Want(200, rig.Admin, "POST /v1/events", anEvent)

	renewed := certtest.Root(t)
	rig.Configure(settings(renewed.Issue(t, "127.0.0.1"), "other.example"))
	_, err := rig.Reload(rig.ConfigFile)
	logtest.Check(t, err)
	show(renewed)
	rig.Want(200, rig.Admin, "POST /v1/events", anEvent)
	show(renewed, billing)
	rig.Want(401, "", "POST /v1/events", anEvent)
}

func TestUnixPeersAndConfiguredTokens(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(t.TempDir(), strings.Repeat("long", 30), "api.sock")
	logtest.Check(t, os.Mkdir(filepath.Dir(socket), 0o700))
	const token = "a-token-that-a-deployment-chose"
	settings := func(uid int) string {
		return fmt.Sprintf("server.listen = \"unix:%s\"\n[[access]]\nuser = \"%d\"\nallow = [\"append\"]\n[[access]]\nname = \"ops\"\ntoken = %q\nallow = [\"read\"]\ntenant = \"*\"", socket, uid, token)
	}
	rig := collectortest.Start(t, settings(os.Getuid()))
	rig.Want(401, "", "POST /v1/events", anEvent)
	rig.Client.CloseIdleConnections()
	rig.Client.Transport = &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return unixsocket.Dial(ctx, socket) }}
	rig.Want(200, "", "POST /v1/events", `{"action":"a","outcome":"success","principal":"ops"}`)
	rig.Want(403, "", "GET /v1/events", "")
	rig.Want(200, token, "GET /v1/events", "")
	rig.One("submitter.kind=unix_peer submitter.id=" + unixsocket.UserName(os.Getuid()))

	rig.Configure(settings(os.Getuid() + 1))
	_, err := rig.Reload(rig.ConfigFile)
	logtest.Check(t, err)
	rig.Want(401, "", "POST /v1/events", anEvent)
}

func TestATokenInTheURLServesSendersOnly(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	token, plain := rig.Token("reddb", "*", authz.Append, authz.Read), rig.URL
	for _, userInfo := range []string{token, "reddb:" + token} {
		rig.URL = strings.Replace(plain, "//", "//"+userInfo+"@", 1)
		rig.Want(200, "", "POST /v1/events", anEvent)
		rig.Want(401, "", "GET /v1/events", "")
	}
}
