// Package engine is the write path of an open log: it admits events, appends
// them, waits for whoever must confirm them, and closes the log in order.
//
// An event passes the gate (gate.go) in its caller's goroutine, goes to the
// store (append.go, or batch.go for many), and gets its receipt once the disk
// and any required sinks hold it (confirm.go). While the disk fails, a side log
// in memory can stand in for it (sidelog.go).
//
// Package control adds administration, and the root package is the public face of both.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/follow/indexer"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/sink"
)

// Config is the settings of each part.
type Config struct {
	Store    store.Options // Now and Logger must be set
	Limits   line.Limits
	Gate     GateConfig
	Columns  []field.Path // of the index, beside the fixed ones
	PeerID   int
	Disabled bool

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

// An Engine is an open log. Its methods may be called from any goroutine.
type Engine struct {
	config Config
	dir    disk.FS
	unlock func() error
	memory *memoryLog   // nil unless there is no folder
	store  *store.Store // nil if auditing is off
	index  *indexer.Indexer
	gate
	limits line.Limits
	now    func() time.Time
	logger *slog.Logger

	policy delivery.Policy
	hub    *delivery.Hub
	stream *delivery.Stream
	sides  sideLogs

	predecessors predecessors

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
		key, err := privacy.EphemeralDigestKey()
		e.UseDigestKey(key)
		return err
	}
	if err := e.lockFolder(path); err != nil {
		return err
	}
	if folder.IsRestoring(e.dir) {
		return errors.New("it was being restored, and that was interrupted; run the same restore or init again")
	}
	e.people = privacy.NewPeople(e.dir)
	opts := &e.config.Store
	opts.BeforeCommit, opts.Reveal, opts.Timeout = e.people.Sync, e.revealOrKeep, e.policy.Timeout
	if e.policy.Any {
		opts.Timeout /= 2 // the rest is for a sink
	}
	e.addEvidence(opts)
	var err error
	e.store, err = store.Open(e.dir, *opts)
	if errors.Is(err, syscall.ENOSPC) && e.dir.Remove(folder.Reserve) == nil { // so that it can be pruned
		e.store, err = store.Open(e.dir, *opts)
	}
	if err == nil {
		err = e.openGate()
	} else {
		e.eraseInBrokenLog()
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
	e.Predecessors() // which starts their followers
	return nil
}

// lockFolder sets e.dir to the locked folder, or to what stands in for one.
func (e *Engine) lockFolder(path string) error {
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

// Drain is the first half of [Engine.Close], for a caller who has a last thing to
// record. It ends any side log, stores what is queued, gives the sinks their time
// and saves their positions.
func (e *Engine) Drain() error {
	e.beginDraining()
	e.background.Wait()
	if err := e.store.Settle(context.Background()); err != nil {
		return err
	}
	e.drain()
	for _, stream := range append(e.backlogs(), e.stream) {
		stream.Save()
	}
	return nil
}

// Close stores what is queued, gives the sinks time to catch up, and releases the folder.
func (e *Engine) Close() error { return e.close() }

// shutDown also cleans up after a failed Open, so any part may be missing.
func (e *Engine) shutDown() (err error) {
	e.beginDraining()
	e.background.Wait()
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
	err = errors.Join(err, e.closePredecessors())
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

// Limits returns the bounds of one event.
func (e *Engine) Limits() line.Limits { return e.limits }

// FS returns the log's files, which are in memory if it has no folder.
func (e *Engine) FS() disk.FS { return e.dir }

// Source returns the log for searching, up to its newest receipt.
func (e *Engine) Source() search.Source {
	s := search.Source{FS: e.dir, Log: e.ID(), Trimmed: e.memory != nil, Unindexed: e.repairIndex, Protected: privacy.Reader{Scheme: e.scheme, Keys: e.revealer}, Extent: func() (segment.Extent, <-chan struct{}, error) {
		if e.store == nil {
			return segment.Extent{}, nil, ErrDisabled
		}
		extent, changed := e.store.Extent()
		return extent, changed, nil
	}}
	if e.store != nil {
		s.IndexSigner, s.Keys = e.store.Public().Identity, e.store.Keys
	}
	return s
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

// Now reads the clock that the log stamps its records by.
func (e *Engine) Now() time.Time { return e.now() }

// Folder returns the log's folder, for a follower that saves its position there, or nil if there is none.
func (e *Engine) Folder() disk.FS {
	if e.memory != nil {
		return nil
	}
	return e.dir
}

// FreeSpace returns the bytes that the log could still write on its volume.
func (e *Engine) FreeSpace() (int64, error) {
	if dir, ok := e.dir.(*disk.Dir); ok {
		return dir.Free()
	}
	return 0, errors.ErrUnsupported
}
