// Package certtest makes certificates for tests.
package certtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// An Identity is a certificate and its key, in memory and in PEM files.
type Identity struct {
	tls.Certificate
	CertFile, KeyFile string
}

// Root returns a new authority.
func Root(t testing.TB) *Identity {
	return issue(t, nil, authority("root"))
}

// Intermediate returns an authority below a.
func (a *Identity) Intermediate(t testing.TB) *Identity {
	return issue(t, a, authority("intermediate"))
}

// Issue returns a server's or client's identity for a host name or an IP address.
func (a *Identity) Issue(t testing.TB, name string) *Identity {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if ip := net.ParseIP(name); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{name}
	}
	return issue(t, a, template)
}

// Pool returns a pool that trusts a alone.
func (a *Identity) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.Leaf)
	return pool
}

// Loopback returns the two ends' settings for a server at 127.0.0.1.
func Loopback(t testing.TB) (server, client *tls.Config) {
	root := Root(t)
	return &tls.Config{Certificates: []tls.Certificate{root.Issue(t, "127.0.0.1").Certificate}}, &tls.Config{RootCAs: root.Pool()}
}

func authority(name string) *x509.Certificate {
	return &x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
}

func issue(t testing.TB, issuer *Identity, template *x509.Certificate) *Identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	logtest.Check(t, err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	signer := tls.Certificate{Leaf: template, PrivateKey: key}
	if issuer != nil {
		signer = issuer.Certificate
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	logtest.Check(t, err)
	leaf, err := x509.ParseCertificate(der)
	logtest.Check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	logtest.Check(t, err)

	dir := t.TempDir()
	save := func(name, kind string, content []byte) string {
		path := filepath.Join(dir, name)
		logtest.Check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
		return path
	}
	return &Identity{
		Certificate: tls.Certificate{Certificate: append([][]byte{der}, signer.Certificate...), PrivateKey: key, Leaf: leaf},
		CertFile:    save("cert.pem", "CERTIFICATE", der),
		KeyFile:     save("key.pem", "PRIVATE KEY", keyDER),
	}
}
