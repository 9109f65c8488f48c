package auditseal

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/retention"
)

// A Log is an audit log that is open for writing. Get one from [Open].
// Its methods may be called from any goroutine.
type Log struct{ handle }

// The alias keeps the name of the embedded field unexported.
type handle = control.Handle

func (l *Log) core() *control.Log { return control.Of(&l.handle) }

// Open opens the log in the folder dir, or creates one there, and finishes
// whatever a crash interrupted. A folder has one writer at a time.
//
// Open fails if the log cannot be written. Treat that as fatal: a program that
// goes on runs unaudited.
func Open(dir string, opts Options) (*Log, error) {
	config, err := opts.config()
	if dir == "" && !opts.Disabled && !opts.NoFolder {
		err = errors.New("no folder is named")
	} else if dir != "" && opts.NoFolder {
		err = errors.New("a folder is named, although NoFolder is set")
	}
	var core *control.Log
	if err == nil {
		core, err = control.Open(dir, config, retention.Rules(opts.Retention))
	} else {
		err = errors.Join(err, delivery.CloseRoutes(opts.Sinks))
	}
	if errors.Is(err, ErrBroken) {
		err = fmt.Errorf("%w. Keep the folder as evidence; `auditseal repair --dir %s` lists the damage, and mends it from a copy. "+
			"With no good copy, `auditseal init --dir NEW --predecessor %s` starts a successor", err, dir, dir)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", strings.TrimSpace("open audit log "+dir), err)
	}
	if opts.NoFolder && opts.IdentityKey == nil && !opts.Disabled {
		config.Store.Logger.Warn("auditseal: without a folder or an identity key, nothing shows whose records these are")
	}
	return control.Wrap[Log](core), nil
}

// ID returns the log's id, which every record and checkpoint carries.
func (l *Log) ID() string { return l.core().ID() }

// Append records an event, and returns once it is signed and synced, and held
// by any sink that [Delivery] names.
//
// An error is an [*InvalidError], or wraps [ErrNotAvailable] or [ErrFailed].
// After ErrFailed the receipt holds only the EventID to send again with.
//
// If a catalog marks the event as best-effort, a failed write gives such a
// receipt and no error.
//
// The end of ctx ends the wait, not the write: a client that hangs up cannot
// keep its request out of the log.
func (l *Log) Append(ctx context.Context, event Event) (Receipt, error) {
	return l.core().Append(ctx, &line.Entry{Event: event})
}

// AppendBatch is Append for several events, which are stored in order with no
// other caller's between them. If any is invalid, none is stored, and the
// error joins an [*InvalidError] for each.
func (l *Log) AppendBatch(ctx context.Context, events []Event) ([]Receipt, error) {
	return l.core().AppendEvents(ctx, events)
}

// Enqueue checks an event and queues it for the next flush. It waits only when
// the queue is full. Queued and appended events keep their order.
//
// A crash loses what is still queued. If the disk refuses queued events, they
// are counted, and the count is recorded as auditseal.events.dropped once
// writing works again.
func (l *Log) Enqueue(ctx context.Context, event Event) error {
	return l.core().Enqueue(ctx, &line.Entry{Event: event})
}

// Flush returns once all queued events are signed and synced. It fails if any
// were dropped since the last Flush.
func (l *Log) Flush(ctx context.Context) error { return l.core().Flush(ctx) }

// Close flushes, renews the checkpoint, gives the sinks [Delivery.Drain] to catch
// up, and releases the folder. Later calls that write fail with [ErrNotAvailable].
func (l *Log) Close() error { return l.core().Close() }

// ObserveClock makes the hlc of later records greater than one that another
// node sent, so that records of both sort by cause and effect. It refuses a
// clock that is more than [Options.MaxClockSkew] ahead.
func (l *Log) ObserveClock(clock string) error {
	seen, err := hlc.Parse(clock)
	if err != nil {
		return err
	}
	if s, err := l.core().Store(); err == nil {
		return s.Observe(seen)
	}
	return nil
}

// RotateKey hands over to a new integrity key now, destroys the old one, and
// returns the new version.
func (l *Log) RotateKey(ctx context.Context) (int, error) {
	return l.core().RotateKey(ctx, engine.Actor{})
}

// Checkpoint returns a C2SP checkpoint that covers every receipt so far. A copy
// kept where the log's owner cannot change it proves that none was removed.
func (l *Log) Checkpoint(ctx context.Context) ([]byte, error) {
	s, err := l.core().Store()
	if err != nil {
		return nil, err
	}
	checkpoint, err := s.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	return append([]byte(nil), checkpoint.Note...), nil
}

// Prove returns a C2SP tlog-proof that the record at seq is in the log.
func (l *Log) Prove(ctx context.Context, seq int64) ([]byte, error) {
	proof, err := l.core().Prove(ctx, l.core().Source(), seq)
	if err != nil {
		return nil, err
	}
	return proof.Text(), nil
}
