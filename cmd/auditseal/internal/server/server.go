// Package server is the collector's HTTP API, which docs/openapi.yaml describes.
//
// routes.go lists each route with the permissions that it needs. A request is authenticated,
// authorized and rate-limited before its handler runs. A handler takes an exchange and returns an
// error, which errors.go turns into a status and a code. Handlers that read must confine the
// caller to its tenant, and record the read before they answer: see selection.go.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/metrics"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/witness"
)

// Settings bound what callers can ask of a server. A zero field means the default.
type Settings struct {
	MaxBody        int64 // in bytes, after decompression
	HeaderTimeout  time.Duration
	MaxConnections int
	Rate           int // requests a second, for each credential
	// OpenMetrics lets anyone read /metrics.
	OpenMetrics bool
	// Mappings are those that a request may name, beside the built-in formats.
	Mappings reader.MappingFiles
}

// Parts are the components of a collector that a server uses.
type Parts struct {
	Log       *control.Log
	Auth      *auth.Authenticator
	Failures  *auth.Failures
	Alerts    *alert.Watcher
	Senders   *sender.Checker
	Metrics   *metrics.Metrics
	Witnesses *witness.Client
	Fleet     *fleet.Node    // nil outside a fleet
	Followed  *tail.Follower // nil without a [[follow]]
}

// A Server answers on any number of listeners.
type Server struct {
	Parts
	settings Settings
	limits   *limits
	sessions *sessions
	http     *http.Server
	serving  sync.WaitGroup
	progress sync.Map // of *atomic.Int64, by progressKey

	tls atomic.Pointer[tls.Config]
	// closing ends when Shutdown begins.
	closing      context.Context
	beginClosing context.CancelFunc
}

// New returns a server that listens nowhere yet.
func New(parts Parts, settings Settings) *Server {
	settings.MaxBody = cmp.Or(settings.MaxBody, 32<<20)
	settings.MaxConnections = cmp.Or(settings.MaxConnections, 4096)
	settings.Rate = cmp.Or(settings.Rate, 50_000)
	s := &Server{Parts: parts, settings: settings, limits: newLimits(settings), sessions: newSessions()}
	s.closing, s.beginClosing = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler:           s.handler(),
		ReadHeaderTimeout: cmp.Or(settings.HeaderTimeout, 10*time.Second),
		ReadTimeout:       2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ConnContext:       s.limits.connContext,
		ConnState:         s.limits.connState,
		// A stranger can cause any number of failed handshakes.
		ErrorLog: slog.NewLogLogger(parts.Log.Logger().Handler(), slog.LevelDebug),
	}
	return s
}

// ReplaceTLS sets the certificates for new connections.
func (s *Server) ReplaceTLS(settings *tls.Config) {
	settings = settings.Clone()
	settings.NextProtos = []string{"h2", "http/1.1"}
	s.tls.Store(settings)
}

// Serve answers on a listener, in the background. If secure, ReplaceTLS must have been called.
func (s *Server) Serve(listener net.Listener, secure bool) {
	if listener.Addr().Network() != "unix" { // a wrapper would hide who the peer is
		listener = netutil.LimitListener(listener, 2*s.settings.MaxConnections) // those past MaxConnections get a 429
	}
	if secure {
		listener = tls.NewListener(listener, &tls.Config{
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.tls.Load(), nil },
		})
	}
	s.serving.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.Log.Logger().Error("auditseal: a listener has stopped", "address", listener.Addr(), "error", err)
		}
	})
}

// Shutdown stops accepting, and lets requests finish until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	s.beginClosing()
	if s.http.Shutdown(ctx) != nil {
		s.Log.Logger().Warn("auditseal: requests that were still running have been cut off")
		_ = s.http.Close() // its listeners are closed already
	}
	s.serving.Wait()
}
