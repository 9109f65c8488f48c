package auth

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
	"github.com/auditseal/auditseal/record"
)

// A Rule gives a grant to one credential that is named in the configuration.
type Rule struct {
	// Name is what records call the holder of a Token.
	Name        string
	Token       record.Hash
	Certificate string // a common name, or a DNS, URI or mail name
	UID         *int
	authz.Grant
}

// Settings are the credentials beside the log's own tokens.
type Settings struct {
	Rules []Rule
	JWT   *JWT // may be nil
}

// An Error says why a credential is not accepted. It goes into the log, and never to the caller.
type Error struct {
	Cause string
	Name  string // of the credential, if it is or was a real one
}

func (e *Error) Error() string { return e.Cause }

// ErrNoCredential is the error of a request without a credential.
var ErrNoCredential = &Error{Cause: "no credential"}

// An Authenticator checks credentials. Its methods may be called from any goroutine.
type Authenticator struct {
	tokens   *authz.Tokens
	settings atomic.Pointer[Settings]
}

// New returns an authenticator for a log's tokens and those of the settings.
func New(tokens *authz.Tokens, settings Settings) *Authenticator {
	a := &Authenticator{tokens: tokens}
	a.Replace(settings)
	return a
}

// Replace puts other settings in force. A caller whose rule has changed is no longer valid.
func (a *Authenticator) Replace(settings Settings) {
	if old := a.settings.Load(); old != nil && old.JWT != nil && settings.JWT != nil {
		settings.JWT.inheritKeys(old.JWT)
	}
	a.settings.Store(&settings)
}

// Bearer checks a token or a JWT that came from address.
func (a *Authenticator) Bearer(ctx context.Context, secret, address string) (*Caller, *Error) {
	hash := record.Hash(sha256.Sum256([]byte(secret)))
	if token := a.tokens.Lookup(hash); token != nil {
		if state := token.State(time.Now()); state != authz.Active {
			return nil, &Error{"the token is " + state, token.Name}
		}
		return &Caller{
			Party: record.Party{Kind: KindToken, ID: token.Name}, Grant: token.Grant, Address: address,
			expires: token.Expires, revoked: func() bool { return a.tokens.Lookup(hash).Revoked },
		}, nil
	}
	if caller := a.callerByRule(KindToken, address, func(r *Rule) (string, bool) { return r.Name, r.Token == hash }); caller != nil {
		return caller, nil
	}
	if jwt := a.settings.Load().JWT; jwt != nil && strings.Count(secret, ".") == 2 {
		caller, err := jwt.check(ctx, secret)
		if err != nil {
			return nil, &Error{Cause: "the JWT: " + err.Error()}
		}
		caller.Address, caller.revoked = address, func() bool {
			now := a.settings.Load().JWT
			return now == nil || now.JWTSettings != jwt.JWTSettings
		}
		return caller, nil
	}
	return nil, &Error{Cause: "the token is not known"}
}

// Certificate finds the rule for a client certificate that the handshake has verified.
func (a *Authenticator) Certificate(state *tls.ConnectionState, address string) (*Caller, *Error) {
	if state == nil || len(state.VerifiedChains) == 0 {
		return nil, ErrNoCredential
	}
	leaf := state.VerifiedChains[0][0]
	names := CertificateNames(leaf)
	caller := a.callerByRule(KindCertificate, address, func(r *Rule) (string, bool) { return r.Certificate, slices.Contains(names, r.Certificate) })
	if caller == nil {
		return nil, &Error{"no [[access]] names the certificate", leaf.Subject.CommonName}
	}
	caller.expires = leaf.NotAfter
	return caller, nil
}

// CertificateNames returns the names that a rule may know a certificate by.
func CertificateNames(leaf *x509.Certificate) []string {
	names := slices.Concat([]string{leaf.Subject.CommonName}, leaf.DNSNames, leaf.EmailAddresses)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

// Peer finds the rule for the user at the other end of a Unix socket.
func (a *Authenticator) Peer(uid int) (*Caller, *Error) {
	caller := a.callerByRule(KindUnixPeer, "", func(r *Rule) (string, bool) { return r.Name, r.UID != nil && *r.UID == uid })
	if caller == nil {
		return nil, &Error{"no [[access]] names the user", unixsocket.UserName(uid)}
	}
	return caller, nil
}

// callerByRule returns the caller for the first rule that matches, or nil. The caller counts as
// revoked once a reload has changed or removed that rule.
func (a *Authenticator) callerByRule(kind, address string, matches func(*Rule) (name string, ok bool)) *Caller {
	rules := a.settings.Load().Rules
	for i := range rules {
		if name, ok := matches(&rules[i]); ok {
			return &Caller{Party: record.Party{Kind: kind, ID: name}, Grant: rules[i].Grant, Address: address, revoked: func() bool {
				return !slices.ContainsFunc(a.settings.Load().Rules, func(r Rule) bool { return reflect.DeepEqual(r, rules[i]) })
			}}
		}
	}
	return nil
}

// Host returns a network address without its port, or "" for a Unix socket's.
func Host(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return host
}
