package netconn

import (
	"math"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// queued returns at least the number of written bytes that the other host has
// not acknowledged, or that the other end of a Unix socket has not read.
func queued(conn net.Conn) int64 {
	size := int64(math.MaxInt32) // of a closed connection
	if raw, err := conn.(syscall.Conn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			n, _ := unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ) // a sandbox may lack it
			size = int64(n)
		})
	}
	return size
}
