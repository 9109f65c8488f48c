// Package engine joins the parts of an open log. The root package is its
// public face; the commands and the server use it directly, for what only they
// may do, such as naming a submitter or recording a system event.
package engine

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/follow/indexer"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/sink"
)

// Config is the settings of each part.
type Config struct {
	Store     store.Options // Now and Logger must be set
	Limits    line.Limits
	Gate      GateConfig
	Retention retention.Rules
	PeerID    int
	Disabled  bool

	Sinks  []sink.Route
	Policy delivery.Policy
	// Drain is how long Close waits for the sinks.
	Drain time.Duration

	NoFolder bool
	// MemoryBudget bounds a side log, and a log without a folder.
	MemoryBudget int64
	// Files, if set, stand in for the folder.
	Files disk.FS
}

// ErrDisabled answers a request that makes no sense while auditing is off.
var ErrDisabled = errors.New("auditing is turned off")

// An Engine is an open log.
type Engine struct {
	config Config
	dir    disk.FS
	unlock func() error
	memory *memoryLog   // nil unless there is no folder
	store  *store.Store // nil if auditing is off
	index  *indexer.Indexer
	gate
	pruner  pruner
	keyring keyring
	fleet   atomic.Pointer[Fleet]
	inFleet atomic.Bool // although it may not have joined
	limits  line.Limits
	now     func() time.Time
	logger  *slog.Logger

	policy delivery.Policy
	hub    *delivery.Hub
	stream *delivery.Stream
	sides  sides

	witnesses witnesses

	// closing ends when Close is called, and drained when the sinks have had their time.
	closing, drained          context.Context
	beginClosing, endDraining context.CancelFunc
	background                sync.WaitGroup

	encoders                     sync.Pool
	refused, waived, unconfirmed atomic.Int64
	close                        func() error
}

// Open opens or creates the log in the folder at path. It owns the sinks, even if it fails.
func Open(path string, config Config) (*Engine, error) {
	e := &Engine{config: config, policy: config.Policy, limits: config.Limits.OrDefault(), now: config.Store.Now, logger: config.Store.Logger}
	e.close = sync.OnceValue(e.shutDown)
	e.closing, e.beginClosing = context.WithCancel(context.Background())
	e.drained, e.endDraining = context.WithCancel(context.Background())
	var err error
	if e.hub, err = delivery.New(config.Sinks, config.Policy, e.logger); err == nil {
		err = e.open(path)
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) open(path string) error {
	if err := e.configure(e.config.Gate); err != nil {
		return err
	}
	if e.config.Disabled {
		e.logger.Warn("auditseal: auditing is turned off; events are checked and then discarded")
		return e.useDigestKey(privacy.EphemeralDigestKey())
	}
	if err := e.claim(path); err != nil {
		return err
	}
	e.people = privacy.NewPeople(e.dir)
	opts := &e.config.Store
	opts.BeforeCommit, opts.Reveal, opts.Timeout = e.people.Sync, e.revealOrKeep, e.policy.Timeout
	if e.policy.Any {
		opts.Timeout /= 2 // the rest is for a sink
	}
	var err error
	e.store, err = store.Open(e.dir, *opts)
	if errors.Is(err, syscall.ENOSPC) && e.releaseReserve() { // so that it can be pruned
		e.store, err = store.Open(e.dir, *opts)
	}
	if err == nil {
		err = e.store.FinishPruning()
	}
	// Erasures hold even in a log that can take no more records.
	if err = cmp.Or(err, e.applyErasures()); err == nil {
		err = e.openGate()
	}
	if err != nil {
		return err
	}
	e.stream = e.follow(e.store, e.dir)
	if m := e.memory; m != nil {
		m.store, m.stream = e.store, e.stream
		e.background.Go(func() { m.trimUntil(e.closing, func() bool { return false }) })
		return nil
	}
	e.startIndex()
	e.startPruning(e.config.Retention)
	return nil
}

func (e *Engine) claim(path string) error {
	switch {
	case e.config.NoFolder:
		e.memory = newMemoryLog(e.config.MemoryBudget, &e.config.Store)
		e.dir = e.memory.files
	case e.config.Files != nil:
		e.dir = e.config.Files
	default:
		dir, err := disk.OpenLocked(path)
		if err != nil {
			return err
		}
		e.dir, e.unlock = dir, dir.Close
	}
	return nil
}

// Close stores what is queued, gives the sinks time to catch up, and releases the folder.
func (e *Engine) Close() error { return e.close() }

func (e *Engine) shutDown() (err error) {
	e.stopWitnesses()
	e.beginDraining()
	e.background.Wait()
	e.stopPruning()
	if e.store != nil {
		// While the store is open, what a sink refuses can still be recorded.
		if e.store.Settle(e.drained) == nil {
			e.drain()
		}
		err = e.store.Close()
		e.drain()
	}
	err = errors.Join(err, e.sides.takeLost(), e.stopSinks())
	e.stopIndex()
	if e.revealer != nil {
		err = errors.Join(err, e.revealer.Close())
	}
	if e.people != nil {
		err = errors.Join(err, e.people.Close())
	}
	if e.unlock != nil {
		err = errors.Join(err, e.unlock())
	}
	return err
}

// Store returns the store, or [ErrDisabled].
func (e *Engine) Store() (*store.Store, error) {
	if e.store == nil {
		return nil, ErrDisabled
	}
	return e.store, nil
}

// ID returns the log's id, or "" if auditing is off.
func (e *Engine) ID() string {
	if e.store == nil {
		return ""
	}
	return e.store.Public().Log
}

// Path returns the log's folder, or "" if it has none.
func (e *Engine) Path() string {
	if dir, ok := e.dir.(*disk.Dir); ok {
		return dir.Path()
	}
	return ""
}

// Logger returns where diagnostics go.
func (e *Engine) Logger() *slog.Logger { return e.logger }

// RotateKey hands over to a new integrity key in an actor's name, and returns its version.
func (e *Engine) RotateKey(ctx context.Context, by Actor) (int, error) {
	if e.store == nil {
		return 0, ErrDisabled
	}
	if by != (Actor{}) { // the hand-over itself is in the log's own name
		if _, err := e.recordIn(ctx, e.store, by, system.RotationRequested{Retiring: e.store.Stats().KeyVersion}); err != nil {
			return 0, err
		}
	}
	return e.store.RotateKey(ctx)
}

// Limits returns the bounds of one event.
func (e *Engine) Limits() line.Limits { return e.limits }

// FS returns the log's folder, for reading.
func (e *Engine) FS() fs.FS { return e.dir }

// Source returns the log for searching, up to its newest receipt.
func (e *Engine) Source() search.Source {
	return search.Source{FS: e.dir, Log: e.ID(), Unindexed: e.mendIndex, Protected: privacy.Reader{Scheme: e.scheme, Keys: e.revealer}, Extent: func() (segment.Extent, <-chan struct{}, error) {
		if e.store == nil {
			return segment.Extent{}, nil, ErrDisabled
		}
		extent, changed := e.store.Extent()
		return extent, changed, nil
	}}
}

// Stats describe an engine.
type Stats struct {
	store.Stats
	Refused, Waived int64
}

// Stats returns the current figures.
func (e *Engine) Stats() Stats {
	stats := Stats{Refused: e.refused.Load(), Waived: e.waived.Load()}
	if e.store != nil {
		stats.Stats = e.store.Stats()
		stats.Failed += e.unconfirmed.Load()
	}
	return stats
}
