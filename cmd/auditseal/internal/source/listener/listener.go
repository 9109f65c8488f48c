// Package listener is the source that takes events as lines or syslog messages, over TCP, TLS or a
// Unix socket. docs/reference/listeners.md describes the protocol.
//
// Each connection has three goroutines. One reads and parses lines, one stores them, and one
// writes "ack N" once the first N lines are durable. While the log is unavailable, lines are held
// and retried. All connections share one bounded queue, and when it is full they stop reading,
// which pushes back on the senders.
package listener

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// The reasons that [Deps.Refused] is given.
const (
	ReasonUnauthenticated = "unauthenticated" // a connection was not admitted, or was cut off
	ReasonProtocol        = "protocol"        // a connection spoke something other than lines
	ReasonConnections     = "connections"     // a connection had to wait for a slot
	ReasonInvalid         = "invalid"         // a line was rejected
	ReasonUnavailable     = "unavailable"     // lines had to wait for the log
)

const (
	defaultConnections = 256
	// queueBytes bounds what all connections have read and not yet stored.
	queueBytes = 32 << 20
	// maxLongLines is how many lines longer than a connection's buffer may be read at once.
	maxLongLines = 4
	// backlogWait is how long a shutdown goes on accepting, for the connections that the kernel has already queued.
	backlogWait = 100 * time.Millisecond
)

// Deps are the parts of a collector that a listener uses.
type Deps struct {
	Log      *control.Log
	Auth     *auth.Authenticator
	Failures *auth.Failures
	Senders  *sender.Checker
	Logger   *slog.Logger
	// Refused, if set, is told of each refusal. It may be called from any goroutine.
	Refused func(reason string)
}

// A Listener serves one address.
type Listener struct {
	settings Settings
	deps     Deps
	socket   net.Listener
	tls      atomic.Pointer[tls.Config]

	maxLine                         int
	connSlots, queue, longLineSlots *semaphore.Weighted

	// draining ends when a shutdown begins, and aborted when the shutdown's time is up.
	draining, aborted context.Context
	drain, abort      context.CancelFunc
	serving           sync.WaitGroup
	// abandoned counts the connections that ended with lines read and not stored.
	abandoned atomic.Int64
}

// Start listens, and serves until [Listener.Shutdown].
func Start(settings Settings, deps Deps) (*Listener, error) {
	settings.Name = cmp.Or(settings.Name, settings.Address)
	l := &Listener{settings: settings, deps: deps}
	err := settings.Check()
	if err == nil {
		l.socket, err = settings.listen()
	}
	if err != nil {
		return nil, fmt.Errorf("listener %s: %w", settings.Name, err)
	}
	l.deps.Logger = cmp.Or(deps.Logger, slog.Default()).With("listener", settings.Name)
	if deps.Refused == nil {
		l.deps.Refused = func(string) {}
	}
	l.ReplaceTLS(settings.TLS)
	// White space and escapes do not count toward the limit on an event.
	l.maxLine = 2*deps.Log.Limits().Bytes + bufferBytes
	l.connSlots = semaphore.NewWeighted(int64(cmp.Or(settings.MaxConnections, defaultConnections)))
	l.queue, l.longLineSlots = semaphore.NewWeighted(queueBytes), semaphore.NewWeighted(maxLongLines)
	l.draining, l.drain = context.WithCancel(context.Background())
	l.aborted, l.abort = context.WithCancel(context.Background())
	l.serving.Go(l.accept)
	return l, nil
}

// Addr returns where the listener listens.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// ReplaceTLS gives new connections other certificates. It cannot turn TLS on or off.
func (l *Listener) ReplaceTLS(settings *tls.Config) {
	if settings == nil || l.settings.TLS == nil {
		return
	}
	settings = settings.Clone()
	// A session ticket that a sender never reads turns its close into a reset, which discards what it has yet to send.
	settings.SessionTicketsDisabled = true
	l.tls.Store(settings)
}

// Shutdown stops accepting, and stores what the senders have written so far.
// If ctx ends first it drops the rest, and says so. The log must still be open.
func (l *Listener) Shutdown(ctx context.Context) error {
	defer l.abort()
	defer context.AfterFunc(ctx, l.abort)()
	l.drain()
	backoff.Sleep(l.aborted, backlogWait)
	_ = l.socket.Close() // it fails only if it is closed already
	l.serving.Wait()
	if n := l.abandoned.Load(); n > 0 {
		return fmt.Errorf("listener %s: what %d of its connections sent may not all be stored: %w",
			l.settings.Name, n, cmp.Or(ctx.Err(), errors.New("the log did not take it")))
	}
	return nil
}

// accept serves each connection on a goroutine of its own, up to MaxConnections at once.
func (l *Listener) accept() {
	for {
		conn, err := l.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			l.deps.Logger.Warn("auditseal: cannot accept a connection", "error", err)
			backoff.Sleep(l.draining, time.Second)
			continue
		}
		// Past the limit a connection waits: closing it would lose what a sender without acks has written.
		hasSlot := l.connSlots.TryAcquire(1)
		if !hasSlot {
			l.deps.Refused(ReasonConnections)
			hasSlot = l.connSlots.Acquire(l.draining, 1) == nil
		}
		l.serving.Go(func() {
			defer conn.Close()
			if !hasSlot && l.connSlots.Acquire(l.aborted, 1) != nil {
				l.abandoned.Add(1)
				return
			}
			defer l.connSlots.Release(1)
			l.serve(conn)
		})
	}
}
