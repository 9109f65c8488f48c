//go:build !linux

package netconn

import "net"

// queued cannot be known here, so time alone decides what is in flight.
func queued(net.Conn) int64 { return 0 }
