package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/litter"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
)

// Hooks connect a node to the rest of its collector.
type Hooks struct {
	// Raise is told what is wrong with a log, and Clear when that is over.
	Raise   func(log, message string)
	Clear   func(log string)
	Archive Archive // may be nil
}

// A Node is a collector's part in a fleet, apart from publishing. It implements [control.Fleet].
type Node struct {
	Hooks
	log      *control.Log
	broker   *broker
	cosigner *cosigner.Server // nil unless it is a witness
	shared   sharedTokens

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	skewed  atomic.Bool

	// reading is held while the bucket is read.
	reading sync.Mutex
	at      position
	readAt  atomic.Pointer[time.Time] // when it was last read to its end
	// unlisted says that the bucket was recreated, and has not been seen to have this node.
	unlisted bool

	mu        sync.Mutex
	members   map[string]*member // each with the keys that it was first seen with
	refused   map[string]error   // why the entries of other logs were not taken
	followers map[string]*follower
}

// Start does not wait for a cluster that is down. The node must be closed before the log.
func Start(log *control.Log, settings *Settings, hooks Hooks) (n *Node, err error) {
	n = &Node{Hooks: hooks, log: log, members: map[string]*member{}, refused: map[string]error{}, followers: map[string]*follower{}}
	if n.broker, err = connect(settings); err != nil {
		return nil, err
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	if err := n.start(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	log.Join(n)
	return n, nil
}

func (n *Node) start() (err error) {
	if n.shared.local, err = n.log.Tokens(); err != nil {
		return err
	}
	if n.broker.Witness {
		state := filepath.Join(n.log.Path(), folder.Private, "witness")
		if n.cosigner, err = cosigner.Open(state, cosigner.Options{Name: n.broker.Node, Logger: n.log.Logger()}); err != nil {
			return err
		}
	}
	entries, err := litter.ReadDir(n.log.FS(), folder.Mirrors)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		public, err := folder.ReadPublic(os.DirFS(filepath.Join(n.log.Path(), folder.Mirrors, entry.Name())))
		if err == nil && public.Log == entry.Name() {
			err = n.addMember(&member{Node: "unknown", public: public}, true)
		}
		if err != nil && !errors.Is(err, folder.ErrNoLog) {
			n.Raise(entry.Name(), fmt.Sprintf("its mirror: %v", err))
		}
	}
	if _, err := n.broker.conn.Subscribe(n.broker.orderSubject(n.log.ID()), n.handleOrder); err != nil {
		return err
	}
	_ = n.readBucket(n.ctx) // if it can be read, no token that was revoked meanwhile works even once
	n.running.Go(n.watchBucket)
	return nil
}

// Close stops mirroring.
func (n *Node) Close() (err error) {
	n.mu.Lock()
	n.stop()
	n.mu.Unlock()
	n.running.Wait()
	n.broker.conn.Close()
	if n.cosigner != nil {
		err = n.cosigner.Close()
	}
	return err
}

// FleetStatus implements [control.Fleet].
func (n *Node) FleetStatus() control.FleetStatus {
	return control.FleetStatus{InTouch: n.InTouch(), Mirrors: n.Status()}
}

// InTouch reports whether the node knows which logs there are now. A nil Node does.
func (n *Node) InTouch() bool {
	if n == nil {
		return true
	}
	read := n.readAt.Load()
	return read != nil && time.Since(*read) < maxStaleness
}

// Witness returns the handler and the key of the node's witness, or nil.
func (n *Node) Witness() (http.Handler, string) {
	if n == nil || n.cosigner == nil {
		return nil, ""
	}
	return n.cosigner, n.cosigner.Key()
}
