// Package control administers an open log: tokens, holds, erasure, pruning,
// export, key rotation, and forgetting a follower. Each of these is recorded in
// the log under the name of whoever asked.
//
// Package engine below it only appends. Package rpc carries these requests from
// a command to a writer in another process.
package control

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// A Log is an open log together with its administration. Its methods may be
// called from any goroutine.
type Log struct {
	*engine.Engine
	store *store.Store // nil if auditing is off
	dir   disk.FS

	// mu keeps holds, erasures, prunings and key changes from overlapping, so
	// that nothing is destroyed between a hold's record and its taking effect.
	mu        sync.Mutex
	pruner    pruner
	tokens    tokenCache
	witnesses witnesses
	archive   atomic.Pointer[search.Archive]
	fleet     atomic.Pointer[Fleet]
	inFleet   atomic.Bool // it has a fleet, although it may not have joined

	confirmed      <-chan struct{} // closed once Open's check of the policy state has ended; nil without a folder
	stopConfirming func()
	close          func() error
}

// Open opens or creates the log in the folder at path, and applies rules to it
// from then on. It owns the sinks in config, even if it fails.
func Open(path string, config engine.Config, rules retention.Rules) (*Log, error) {
	e, err := engine.Open(path, config)
	if err != nil {
		return nil, err
	}
	l := &Log{Engine: e, dir: e.FS()}
	l.store, _ = e.Store() // it fails only if auditing is off
	l.close = sync.OnceValue(l.shutDown)
	if l.Folder() != nil {
		l.startConfirming()
		l.startPruning(rules)
	}
	return l, nil
}

// Close stores what is queued, gives the followers time to catch up, applies the
// retention rules once more, and releases the folder.
func (l *Log) Close() error { return l.close() }

func (l *Log) shutDown() error {
	l.stopWitnesses()
	if l.Folder() != nil {
		l.stopConfirming()
		l.stopPruning()
		if l.Drain() == nil {
			l.applyRules(context.Background())
		}
	}
	return l.Engine.Close()
}

// A RefusedError turns down a request that the log's state does not allow.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

func refusedf(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }
