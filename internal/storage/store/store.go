package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// The two ways in which a write can fail, and their commonest cause.
var (
	ErrNotAvailable = errors.New("audit log not available (AUDIT_NOT_AVAILABLE)")
	ErrFailed       = errors.New("audit record not confirmed (AUDIT_FAILED)")
	ErrClosed       = fmt.Errorf("%w: it is closed", ErrNotAvailable)
)

// Options configure a store. A zero field means the default.
type Options struct {
	Name            string
	Lineage         func() (Lineage, error) // asked only for a new log
	SignEach        bool
	SegmentSize     int64
	SegmentAge      time.Duration
	RotateKey       time.Duration // negative: never
	FlushInterval   time.Duration
	QueueSize       int
	DuplicateWindow int
	MaxClockSkew    time.Duration
	Timeout         time.Duration // of each wait for the disk; 0: none
	Now             func() time.Time
	Logger          *slog.Logger

	// Evidence is asked whether the folder is an old copy, before anything is signed.
	Evidence []oldcopy.Source
	// WitnessesFollow says that [Store.Ask] is likely to be called soon after Open.
	WitnessesFollow bool

	// BeforeCommit, if set, makes durable whatever the pending drafts depend on.
	BeforeCommit func() error
	// Reveal, if set, undoes the encryption in a stored line, to compare it with a draft.
	Reveal func(stored []byte) []byte
}

func (o Options) orDefault() Options {
	o.Name = cmp.Or(o.Name, "audit")
	o.SegmentSize = cmp.Or(o.SegmentSize, 64<<20)
	o.SegmentAge = cmp.Or(o.SegmentAge, 24*time.Hour)
	o.RotateKey = cmp.Or(o.RotateKey, 24*time.Hour)
	o.FlushInterval = cmp.Or(o.FlushInterval, 250*time.Millisecond)
	o.QueueSize = cmp.Or(o.QueueSize, 8192)
	o.DuplicateWindow = cmp.Or(o.DuplicateWindow, 100_000)
	o.MaxClockSkew = cmp.Or(o.MaxClockSkew, time.Minute)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.BeforeCommit == nil {
		o.BeforeCommit = func() error { return nil }
	}
	if o.Reveal == nil {
		o.Reveal = func(stored []byte) []byte { return stored }
	}
	return o
}

// A Store is an open log. Its methods may be called from any goroutine.
type Store struct {
	fsys     disk.FS
	opts     Options
	identity *keys.Identity
	public   *keys.Public

	queue queue
	// turn holds the writer while nobody uses it. It is a mutex that can be
	// waited for with a context (invariant 1).
	turn     chan *writer
	progress progress
	observed atomic.Uint64 // the newest hlc.Time seen from another node
	counters counters
	signing  atomic.Pointer[keys.Integrity]
	keys     atomic.Pointer[keys.History]
	health   health
	opened   time.Time

	checkpoints checkpointer
	compressor  compressor
	policy      policyKeeper
	oldCopy     oldCopyCheck

	stop      chan struct{}
	running   sync.WaitGroup
	closeOnce func() error
}

// Open opens the log in fsys, which the caller has locked, or creates it.
func Open(fsys disk.FS, opts Options) (*Store, error) {
	s := &Store{fsys: fsys, opts: opts.orDefault(), turn: make(chan *writer, 1), stop: make(chan struct{}), opened: time.Now()}
	s.queue.init()
	s.compressor.wake = make(chan struct{}, 1)
	w := &writer{Store: s, duplicates: newDuplicateIndex(fsys, s.opts.DuplicateWindow)}
	if err := w.open(); err != nil {
		return nil, errors.Join(err, w.release())
	}
	w.publishHistory()
	w.finishCopyCheck()
	s.turn <- w
	s.closeOnce = sync.OnceValue(s.close)
	s.running.Go(s.commitLoop)
	s.running.Go(s.checkpointLoop)
	s.running.Go(s.compressLoop)
	return s, nil
}

// Close commits what is pending, renews the checkpoint and finishes compressing.
func (s *Store) Close() error { return s.closeOnce() }

func (s *Store) close() error {
	s.queue.close()
	close(s.stop)
	s.running.Wait()
	w := <-s.turn
	w.commitPending()
	w.noticeMove()
	err := w.catchUp()
	if errors.Is(err, oldcopy.Err) { // each caller whose event it refused was told
		err = nil
	}
	err = errors.Join(err, s.Dropped())
	s.turn <- w
	if _, renewErr := s.Checkpoint(context.Background()); renewErr != nil {
		err = errors.Join(err, fmt.Errorf("renew the checkpoint: %w", renewErr))
	}
	s.savePolicyHead()
	s.CompressClosed()
	w = <-s.turn
	close(s.turn)
	s.progress.close()
	return errors.Join(err, w.release())
}

// exclusively runs work between two commits.
func (s *Store) exclusively(ctx context.Context, work func(*writer) error) error {
	select {
	case w, open := <-s.turn:
		if !open {
			return ErrClosed
		}
		defer func() { s.turn <- w }()
		return work(w)
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrNotAvailable, context.Cause(ctx))
	}
}

// Settle commits what is pending, finishes every step that a failure left undone,
// and closes a segment that is due.
func (s *Store) Settle(ctx context.Context) error {
	return s.exclusively(ctx, func(w *writer) error {
		w.commitPending()
		w.noticeMove()
		if err := errors.Join(w.prepare(), w.opts.BeforeCommit()); err != nil {
			return fmt.Errorf("%w: %w", ErrNotAvailable, err)
		}
		w.rollIfDue()
		return nil
	})
}

// Notice has a system record written ahead of the next commit. It is tried
// until it succeeds, and nothing else is stored before.
func (s *Store) Notice(detail system.Detail) {
	s.queue.mu.Lock()
	defer s.queue.mu.Unlock()
	s.queue.notices = append(s.queue.notices, detail)
}

// Public returns the log's id and first keys.
func (s *Store) Public() *keys.Public { return s.public }

// Extent returns how far the log is durable, and a channel that is closed when
// that changes or the store closes.
func (s *Store) Extent() (segment.Extent, <-chan struct{}) { return s.progress.watch() }

// Tip returns how far the log is durable, and the hash of its last record.
func (s *Store) Tip() (segment.Extent, record.Hash) { return s.progress.tip() }

// Observe makes later records come after a clock reading from another node.
func (s *Store) Observe(seen hlc.Time) error {
	if ahead := seen.Wall().Sub(s.opts.Now()); ahead > s.opts.MaxClockSkew {
		return fmt.Errorf("the clock %s is %v ahead of this machine's, and the limit is %v; check both machines' time",
			seen, ahead.Round(time.Millisecond), s.opts.MaxClockSkew)
	}
	for {
		known := s.observed.Load()
		if uint64(seen) <= known || s.observed.CompareAndSwap(known, uint64(seen)) {
			return nil
		}
	}
}

// due reports whether period has passed since start. A start that far in the
// future counts too: the clock has stepped back, and might take years to return.
func (s *Store) due(start time.Time, period time.Duration) bool {
	return period > 0 && s.opts.Now().Sub(start).Abs() >= period
}

// signal wakes a goroutine without waiting. wake must have a buffer of one.
func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
