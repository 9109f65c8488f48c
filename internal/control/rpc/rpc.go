// Package rpc carries administrative requests from a command to a log's writer,
// which is either the command's own process or one behind the log's Unix socket.
// The field names of requests and replies are the wire format, so a new command
// can talk to an older writer.
package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

// SocketPath is in private/, so whoever can reach it could take the keys anyway.
func SocketPath(dir string) string { return filepath.Join(dir, folder.Private, "admin.sock") }

// A Conn leads to a log's writer.
type Conn struct {
	// Log is nil if another process is the writer.
	Log    *control.Log
	by     engine.Actor
	remote *http.Client
}

// Local returns a connection to a log that this process has open.
func Local(log *control.Log, by engine.Actor) *Conn { return &Conn{Log: log, by: by} }

// Dial returns a connection to the process that serves the folder's socket, or nil if none does.
func Dial(ctx context.Context, dir string) *Conn {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return unixsocket.Dial(ctx, SocketPath(dir)) }
	probe, err := dial(ctx, "", "")
	if err != nil {
		return nil
	}
	_ = probe.Close() // nothing was sent
	return &Conn{remote: &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

// An Op is one kind of request.
type Op[Request, Reply any] struct {
	name string
	run  func(context.Context, *control.Log, engine.Actor, Request) (Reply, error)
}

// An envelope may hold both a reply and an error.
type envelope[Reply any] struct {
	Reply Reply        `json:"reply"`
	Error *remoteError `json:"error,omitempty"`
}

// A person's name in a request need not be valid UTF-8.
var allowInvalidUTF8 = jsontext.AllowInvalidUTF8(true)

// Call has the writer carry out a request.
func (op Op[Request, Reply]) Call(ctx context.Context, c *Conn, request Request) (Reply, error) {
	if c.Log != nil {
		return op.run(ctx, c.Log, c.by, request)
	}
	var got envelope[Reply]
	response, err := post(ctx, c, op.name, request)
	if err != nil {
		return got.Reply, err
	}
	defer response.Body.Close()
	if err := json.UnmarshalRead(response.Body, &got, allowInvalidUTF8); err != nil {
		return got.Reply, connectionLost(err)
	}
	return got.Reply, got.Error.orNil()
}

func post[Request any](ctx context.Context, c *Conn, name string, request Request) (*http.Response, error) {
	body, err := json.Marshal(request, allowInvalidUTF8)
	if err != nil {
		return nil, err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://writer/v1/"+name, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.remote.Do(r)
	if err != nil {
		return nil, connectionLost(errors.Unwrap(err))
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		text, _ := io.ReadAll(io.LimitReader(response.Body, 1024)) // the status says enough
		return nil, fmt.Errorf("the running writer does not take this request; is it an older version? It says: %s", bytes.TrimSpace(text))
	}
	return response, nil
}

func connectionLost(cause error) error {
	return fmt.Errorf("%w: the running writer did not answer, and may or may not have acted: %w", store.ErrFailed, cause)
}

// A remoteError keeps what a command's exit code depends on.
type remoteError struct {
	Message string `json:"message"`
	Damage  bool   `json:"damage,omitzero"`
}

func toRemote(err error) *remoteError {
	if err == nil {
		return nil
	}
	return &remoteError{err.Error(), segment.IsDamage(err) || errors.Is(err, folder.ErrMismatch)}
}

func (e *remoteError) Error() string        { return e.Message }
func (e *remoteError) Is(target error) bool { return e.Damage && target == folder.ErrMismatch }

func (e *remoteError) orNil() error {
	if e == nil {
		return nil
	}
	return e
}
