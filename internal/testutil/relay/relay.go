// Package relay stands between a sink and its receiver in tests, and plays outages.
package relay

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
)

// A Relay forwards TCP connections on loopback.
type Relay struct {
	Addr string

	t       testing.TB
	target  string
	stop    func()
	flowing sync.RWMutex
}

// To starts a relay to target, which stops with the test.
func To(t testing.TB, target string) *Relay {
	r := &Relay{Addr: port.Address(t), t: t, target: target}
	r.Start()
	t.Cleanup(r.Stop)
	return r
}

// Start listens again after Stop.
func (r *Relay) Start() {
	listener, err := net.Listen("tcp", r.Addr)
	logtest.Check(r.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	r.stop = func() { cancel(); listener.Close() }
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go r.forward(ctx, conn)
		}
	}()
}

func (r *Relay) forward(ctx context.Context, from net.Conn) {
	defer from.Close()
	to, err := net.Dial("tcp", r.target)
	if err != nil {
		return
	}
	defer to.Close()
	ctx, cancel := context.WithCancel(ctx)
	pipe := func(w, from net.Conn) {
		defer cancel()
		_, _ = io.Copy(held{w, &r.flowing}, from) // ends when either side does
	}
	go pipe(to, from)
	go pipe(from, to)
	<-ctx.Done()
}

type held struct {
	to      io.Writer
	flowing *sync.RWMutex
}

func (h held) Write(p []byte) (int, error) {
	h.flowing.RLock()
	defer h.flowing.RUnlock()
	return h.to.Write(p)
}

// Stop refuses new connections and drops the others.
func (r *Relay) Stop() { r.stop() }

// Stall lets no byte through until resume is called.
func (r *Relay) Stall() (resume func()) {
	r.flowing.Lock()
	return r.flowing.Unlock
}
