package listener

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
	"github.com/auditseal/auditseal/record"
)

const handshakeTimeout = 10 * time.Second

// authenticate does any TLS handshake, finds out who is at the other end, and returns the
// connection to read lines from. The caller is nil if it may not append.
func (l *Listener) authenticate(w *pollingConn) (conn net.Conn, caller *auth.Caller) {
	conn, authErr, host := w, auth.ErrNoCredential, ""
	if _, unix := w.Conn.(*net.UnixConn); !unix {
		host = auth.Host(w.RemoteAddr().String())
	} else if uid, err := unixsocket.PeerUID(w.Conn); err != nil {
		authErr = &auth.Error{Cause: "the peer's user: " + err.Error()}
	} else {
		caller, authErr = l.deps.Auth.Peer(uid)
	}
	if settings := l.tls.Load(); settings != nil {
		secure := tls.Server(w, settings)
		ctx, cancel := context.WithTimeout(l.aborted, handshakeTimeout)
		defer cancel()
		if err := secure.HandshakeContext(ctx); err != nil {
			// A health check connects and leaves.
			if !errors.Is(err, io.EOF) && !errors.Is(err, errDrained) {
				l.reject(host, &auth.Error{Cause: "the TLS handshake: " + err.Error()})
			}
			return nil, nil
		}
		state := secure.ConnectionState()
		conn = secure
		caller, authErr = l.deps.Auth.Certificate(&state, host)
	}
	switch {
	case caller != nil && caller.Has(authz.Append):
		return conn, caller
	case l.settings.AllowAnyone:
		return conn, &auth.Caller{
			Party: record.Party{Kind: auth.KindNetwork, ID: cmp.Or(host, "local")}, Address: host,
			Grant: authz.Grant{Allow: []authz.Permission{authz.Append}, Tenant: l.settings.Tenant},
		}
	case caller != nil:
		authErr = &auth.Error{Cause: "its [[access]] does not allow append", Name: caller.ID}
	}
	l.reject(host, authErr)
	return nil, nil
}

// reject counts and records a failed authentication.
func (l *Listener) reject(host string, authErr *auth.Error) {
	l.deps.Refused(ReasonUnauthenticated)
	l.deps.Failures.Add(host, authErr)
}
