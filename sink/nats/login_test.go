package nats_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/nats"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestTokenOverTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its certificate
	donor.Close()
	s := run(t, &server.Options{Authorization: password, TLSConfig: &tls.Config{Certificates: donor.TLS.Certificates}, TLSTimeout: 30})
	roots := x509.NewCertPool()
	opts := nats.Options{URL: s.ClientURL(), Token: password, TLS: &tls.Config{RootCAs: roots}}
	if err := open(t, opts).Deliver(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "unknown authority") {
		t.Errorf("an unknown certificate: %v", err)
	}
	roots.AddCert(donor.Certificate())
	logtest.Check(t, open(t, opts).Deliver(t.Context(), nil))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestCredentialsAndADeniedSubject(t *testing.T) {
	operator, account, member := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	accounts, accountID := &server.MemAccResolver{}, must(account.PublicKey())
	logtest.Check(t, accounts.Store(accountID, must(jwt.NewAccountClaims(accountID).Encode(operator))))
	s := run(t, &server.Options{TrustedKeys: []string{must(operator.PublicKey())}, AccountResolver: accounts})

	claims := jwt.NewUserClaims(must(member.PublicKey()))
	claims.Pub.Deny.Add(subject)
	file := must(jwt.FormatUserConfig(must(claims.Encode(account)), must(member.Seed())))
	sink := open(t, nats.Options{URL: s.ClientURL(), Credentials: file})
	logtest.Check(t, sink.Deliver(t.Context(), nil))
	if err := sink.Deliver(t.Context(), sinktest.Messages(1)); err == nil || !strings.Contains(err.Error(), "Permissions Violation") {
		t.Errorf("got %v", err)
	}
}
