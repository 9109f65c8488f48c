// Package admin lets the auditseal command work on a log that a program has
// open. With it, erase, hold, export, prune, key rotate and append need no downtime.
//
// It serves the Unix socket that `auditseal serve` does, inside the log's
// private folder. Only those who could read the log's keys can reach it, and
// what they do is recorded under their user name.
package admin

import (
	"context"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
)

// A Server answers commands for one log.
type Server struct{ socket *rpc.Server }

// Serve starts to answer commands, in the background. Close it before the log.
func Serve(log *auditseal.Log) (*Server, error) {
	socket, err := rpc.Serve(control.Of(log))
	if err != nil {
		return nil, err
	}
	return &Server{socket}, nil
}

// Close removes the socket, and gives running commands five seconds to finish.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	return s.socket.Shutdown(ctx)
}
