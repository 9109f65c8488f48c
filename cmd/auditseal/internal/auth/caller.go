// Package auth authenticates the callers of a collector. It turns a token, a JWT, a client
// certificate or a Unix user into a [Caller], who has a grant of package authz. The HTTP server
// and the listeners share it, and each checks the grant itself. [Failures] records the attempts
// that fail.
package auth

import (
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/record"
)

// The kinds of caller.
const (
	KindToken       = "token"
	KindJWT         = "jwt"
	KindCertificate = "certificate"
	KindUnixPeer    = "unix_peer"
	KindNetwork     = "network" // whoever reaches a listener that admits all
)

// A Caller is the holder of a credential that has been checked.
type Caller struct {
	// Party is the submitter of the events that it delivers.
	record.Party
	authz.Grant
	// Address is its host, without a port, or "" on a Unix socket.
	Address string

	// expires is zero if the credential never does. revoked may be nil.
	expires time.Time
	revoked func() bool
}

// Valid reports whether the credential has neither expired nor been revoked. A stream or a
// connection outlasts the first check, so it must keep asking.
func (c *Caller) Valid() bool {
	return (c.expires.IsZero() || time.Now().Before(c.expires)) && (c.revoked == nil || !c.revoked())
}

// ValidWhile returns a copy of the caller that is valid only as long as condition also holds.
func (c *Caller) ValidWhile(condition func() bool) *Caller {
	limited := *c
	limited.revoked = func() bool { return !c.Valid() || !condition() }
	return &limited
}

// Actor returns the caller as the log's own records name it.
func (c *Caller) Actor() engine.Actor {
	actor := engine.Actor{Principal: c.ID, Kind: c.Kind, RemoteAddr: c.Address}
	switch c.Kind {
	case KindToken:
		actor.AuthSource = "api_key"
	case KindJWT:
		actor.AuthSource = "oauth"
	case KindCertificate:
		actor.AuthSource = "client_cert"
	default:
		actor.AuthSource = c.Kind
	}
	if c.IsTenantBound() {
		actor.Tenant = c.Tenant
	}
	return actor
}
