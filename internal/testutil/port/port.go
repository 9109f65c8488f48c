// Package port reserves loopback ports for servers that a test stops and starts
// again, or whose address must be known before they listen.
//
// Port 0 will not do for those. While the server is down, the system may give
// its port to another test, or use it for an outgoing connection.
package port

import (
	"math/rand/v2"
	"net"
	"runtime"
	"strconv"
	"syscall"
	"testing"
)

// Linux, macOS and Windows hand out no port below 32768 by themselves.
const first, pairs = 20000, 6000

// Reserve returns a port that is free for TCP and UDP, and stays the test's own until it ends.
//
// Ports go in pairs. Listening on the even one locks the odd one against tests in any process.
func Reserve(t testing.TB) int {
	t.Helper()
	start := rand.N(pairs) // so that processes do not crowd at one end
	for i := range pairs {
		even := first + 2*((start+i)%pairs)
		lock, err := net.Listen("tcp", address(even))
		if err != nil {
			continue
		}
		if isFree(even + 1) {
			t.Cleanup(func() { lock.Close() })
			return even + 1
		}
		lock.Close()
	}
	t.Fatalf("no loopback port from %d to %d is free", first, first+2*pairs)
	return 0
}

// Address reserves a port, and returns it as host:port.
func Address(t testing.TB) string {
	t.Helper()
	return address(Reserve(t))
}

func address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// isFree notices a program that is not a test, and so takes no lock.
func isFree(port int) bool {
	// A child process that is being started holds a copy of every open socket, and would
	// keep the port busy after these are closed. Elsewhere, package net takes this lock itself.
	if runtime.GOOS == "linux" {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	stream, err := net.Listen("tcp", address(port))
	if err != nil {
		return false
	}
	defer stream.Close()
	packets, err := net.ListenPacket("udp", address(port))
	return err == nil && packets.Close() == nil
}
