package cosigner

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/auditseal/auditseal/internal/witness/protocol"
)

func (n *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /add-checkpoint", n.serveAdd)
	mux.HandleFunc("GET /{log}/checkpoint", n.serveLatest)
	return mux
}

func respond(w http.ResponseWriter, status int, body string) {
	kind := "text/plain; charset=utf-8"
	if status == http.StatusConflict {
		kind = protocol.SizeType
	}
	w.Header().Set("Content-Type", kind)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body) // a log that has hung up will ask again
}

func (n *Server) serveAdd(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, protocol.MaxBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		respond(w, http.StatusRequestEntityTooLarge, "the request is too large for a checkpoint\n")
		return
	}
	var request protocol.Request
	if err == nil {
		request, err = protocol.ParseRequest(body)
	}
	if err != nil {
		respond(w, http.StatusBadRequest, err.Error()+"\n")
		return
	}
	line, err := n.add(request)
	if refused, ok := errors.AsType[*refusal](err); ok {
		respond(w, refused.status, refused.text+"\n")
	} else if err != nil {
		n.logger.Error("auditseal: cannot cosign", "error", err)
		respond(w, http.StatusInternalServerError, "the witness cannot store the checkpoint\n")
	} else {
		respond(w, http.StatusOK, line)
	}
}

func (n *Server) serveLatest(w http.ResponseWriter, r *http.Request) {
	var latest []byte
	if l := n.findLog(r.PathValue("log")); l != nil {
		l.mu.Lock()
		latest = l.latest.Note
		l.mu.Unlock()
	}
	if latest == nil {
		respond(w, http.StatusNotFound, "this witness has cosigned nothing of that log\n")
		return
	}
	respond(w, http.StatusOK, string(latest))
}

// Serve answers on listener until ctx ends, and then lets the requests that are
// under way finish. tlsConfig may be nil.
func (n *Server) Serve(ctx context.Context, listener net.Listener, tlsConfig *tls.Config) error {
	const maxConnections, grace = 512, 5 * time.Second
	listener = netutil.LimitListener(listener, maxConnections)
	if tlsConfig != nil {
		listener = tls.NewListener(listener, tlsConfig)
	}
	server := &http.Server{
		Handler: n, ErrorLog: slog.NewLogLogger(n.logger.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute,
	}
	defer server.Close()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	_ = server.Shutdown(draining) // whoever is cut off has lost nothing, and asks again
	return nil
}
