package listener

import (
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
)

const (
	// pollInterval is how often an idle connection checks its credential, and whether a shutdown has begun.
	pollInterval = 150 * time.Millisecond
	// A shutdown ends a connection once it has waited for input for drainWait in all,
	// or has read drainBytes, which is more than the kernels at both ends hold.
	drainWait  = 300 * time.Millisecond
	drainBytes = 32 << 20
)

var (
	errDrained = errors.New("the listener is shutting down")
	errRevoked = errors.New("the credential has expired, or its [[access]] has changed")
	errStalled = errors.New("the sender stalled in the middle of a long line")
)

// A pollingConn is a connection, below any TLS, whose reads wake up regularly. A read fails once a
// shutdown has drained the connection, its credential has ended, or a long line has stalled.
type pollingConn struct {
	net.Conn
	draining     context.Context
	caller       *auth.Caller // nil until it is authenticated
	lineDeadline time.Time    // of the line being read, if it is a long one

	// These count from the start of a shutdown.
	waited   time.Duration
	read     int
	caughtUp bool // the last read left nothing in the kernel
}

func (w *pollingConn) Read(b []byte) (int, error) {
	for {
		draining, start := w.draining.Err() != nil, time.Now()
		switch {
		case w.caughtUp && w.waited >= drainWait, w.read >= drainBytes:
			return 0, errDrained
		case !w.lineDeadline.IsZero() && start.After(w.lineDeadline):
			return 0, errStalled
		}
		if unix, ok := w.Conn.(*net.UnixConn); ok && draining && runtime.GOOS == "linux" {
			// Later writes then fail, and Linux keeps the earlier ones, so no write is accepted and then lost.
			_ = unix.CloseRead()
		}
		_ = w.SetReadDeadline(start.Add(pollInterval)) // if it is closed, the read says so
		n, err := w.Conn.Read(b)
		if draining {
			w.waited, w.read, w.caughtUp = w.waited+time.Since(start), w.read+n, n < len(b)
		}
		if w.caller != nil && !w.caller.Valid() {
			return 0, errRevoked
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
	}
}
