// Package auth finds out who is calling a collector, and what they may do.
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

	expires time.Time
	revoked func() bool
}

// Valid reports whether the credential still holds. What lasts long must ask again and again.
func (c *Caller) Valid() bool {
	return (c.expires.IsZero() || time.Now().Before(c.expires)) && (c.revoked == nil || !c.revoked())
}

// ValidWhile returns the same caller, valid only as long as lasts also holds.
func (c *Caller) ValidWhile(lasts func() bool) *Caller {
	limited := *c
	limited.revoked = func() bool { return !c.Valid() || !lasts() }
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
