// Package netaddr tells which addresses stay on this machine.
package netaddr

import (
	"net/netip"
	"strings"
)

// IsLoopback reports whether host, without a port, can only be this machine.
func IsLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
