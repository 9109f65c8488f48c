// Package netconn holds the connection of the sinks that write to a socket.
package netconn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
)

// A Target is where to connect.
type Target struct {
	Network string // "tcp", "udp", "unix" or "unixgram"
	Address string
	TLS     *tls.Config
	// EitherKind lets a "unix" target turn out to be a datagram socket.
	EitherKind bool
}

// maxPath is the room in a sockaddr_un on Linux.
const maxPath = 107

// Parse reads HOST:PORT, udp:HOST:PORT or unix:PATH. settings may be nil.
func Parse(address string, settings *tls.Config) (Target, error) {
	t := Target{Network: "tcp", Address: address}
	if network, rest, _ := strings.Cut(address, ":"); network == "udp" || network == "unix" {
		t.Network, t.Address = network, rest
	}
	host, port, err := net.SplitHostPort(t.Address)
	number, _ := strconv.ParseUint(port, 10, 32)
	switch {
	case t.Network != "tcp" && settings != nil:
		return t, fmt.Errorf("TLS needs a TCP address, not a %s one", t.Network)
	case t.Network == "unix" && (t.Address == "" || len(t.Address) > maxPath):
		return t, fmt.Errorf("the path of a Unix socket must have 1 to %d bytes, and %q has %d", maxPath, t.Address, len(t.Address))
	case t.Network != "unix" && (err != nil || host == "" || strings.ContainsAny(host, "/@ ") || number < 1 || number > 65535):
		// It is not quoted, since a URL may hold a password.
		return t, errors.New("address must be HOST:PORT, as in 127.0.0.1:5140 or [::1]:5140, or unix:PATH")
	}
	if t.TLS = settings.Clone(); t.TLS != nil && t.TLS.ServerName == "" {
		t.TLS.ServerName = host
	}
	return t, nil
}

func (t Target) dial(ctx context.Context) (*Conn, error) {
	var dialer net.Dialer
	raw, err := dialer.DialContext(ctx, t.Network, t.Address)
	if t.EitherKind && errors.Is(err, syscall.EPROTOTYPE) {
		return Target{Network: "unixgram", Address: t.Address}.dial(ctx)
	}
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: raw, Network: t.Network, raw: raw, ended: make(chan struct{})}
	if t.TLS != nil {
		secure := tls.Client(raw, t.TLS)
		if err := secure.HandshakeContext(ctx); err != nil {
			raw.Close()
			return nil, fmt.Errorf("TLS handshake with %s: %w", t.Address, err)
		}
		c.Conn = secure
	}
	return c, nil
}
