package rpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

type operation interface {
	path() string
	serve(http.ResponseWriter, *http.Request, *control.Log, engine.Actor)
}

func (op Op[Request, Reply]) path() string { return op.name }

func (op Op[Request, Reply]) serve(w http.ResponseWriter, r *http.Request, log *control.Log, by engine.Actor) {
	if request, ok := decode[Request](w, r); ok {
		result, err := op.run(r.Context(), log, by, request)
		reply(w, envelope[Reply]{result, toRemote(err)})
	}
}

// decode refuses what it does not know, since that may be a restriction.
func decode[Request any](w http.ResponseWriter, r *http.Request) (request Request, ok bool) {
	err := json.UnmarshalRead(r.Body, &request, json.RejectUnknownMembers(true), allowInvalidUTF8)
	if err != nil {
		http.Error(w, "the request is not understood", http.StatusBadRequest)
	}
	return request, err == nil
}

func reply[Reply any](w http.ResponseWriter, a envelope[Reply]) {
	text, err := json.Marshal(a, allowInvalidUTF8)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	_, _ = w.Write(append(text, '\n')) // a command that has gone needs no answer
}

// A Server answers on a log's socket.
type Server struct {
	http *http.Server
	done chan struct{}
}

type peerKey struct{}

// Serve starts to answer on the socket of a log that is open.
func Serve(log *control.Log) (*Server, error) {
	if log.Path() == "" {
		return nil, errors.New("the log has no folder to put the socket in")
	}
	listener, err := unixsocket.Listen(SocketPath(log.Path()), 0o600)
	if err != nil {
		return nil, fmt.Errorf("the socket for commands: %w", err)
	}
	mux := http.NewServeMux()
	handle := func(name string, serve func(http.ResponseWriter, *http.Request, *control.Log, engine.Actor)) {
		mux.HandleFunc("POST /v1/"+name, func(w http.ResponseWriter, r *http.Request) {
			peer, _ := r.Context().Value(peerKey{}).(string)
			serve(w, r, log, Operator(peer))
		})
	}
	for _, op := range operations() {
		handle(op.path(), op.serve)
	}
	handle("export", serveExport)
	s := &Server{done: make(chan struct{}), http: &http.Server{
		Handler: mux, ReadHeaderTimeout: time.Minute, ErrorLog: slog.NewLogLogger(log.Logger().Handler(), slog.LevelWarn),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			peer := "unknown" // on a system that does not say
			if uid, err := unixsocket.PeerUID(conn); err == nil {
				peer = unixsocket.UserName(uid)
			}
			return context.WithValue(ctx, peerKey{}, peer)
		},
	}}
	go func() {
		defer close(s.done)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Logger().Error("auditseal: the socket for commands has stopped", "error", err)
		}
	}()
	return s, nil
}

// Operator is a user of this machine who runs a command.
func Operator(name string) engine.Actor {
	return engine.Actor{Principal: name, Kind: "os_user", AuthSource: "cli"}
}

// Shutdown removes the socket, and lets requests finish until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.http.Shutdown(ctx)
	if err != nil {
		err = errors.Join(fmt.Errorf("a command was cut off: %w", err), s.http.Close())
	}
	<-s.done
	return err
}
