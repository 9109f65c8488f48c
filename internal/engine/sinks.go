package engine

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/sink"
)

// follow starts to deliver a log, the main one or a side log, to the sinks.
func (e *Engine) follow(log *store.Store, files disk.FS) *delivery.Stream {
	return e.hub.Follow(e.deliverySource(log, files))
}

func (e *Engine) deliverySource(log *store.Store, files disk.FS) delivery.Source {
	return delivery.Source{
		Log: log, FS: files, Render: e.renderOptions(log), Screen: e.Quote, Side: log != e.store,
		Protected: privacy.Reader{Scheme: e.scheme, Keys: e.revealer},
		Record: func(ctx context.Context, detail system.Detail) error {
			_, err := e.recordIn(ctx, log, Actor{}, detail)
			if errors.Is(err, store.ErrClosed) && log != e.store {
				_, err = e.recordIn(ctx, e.store, Actor{}, detail)
			}
			return err
		},
	}
}

// RenderOptions returns what the output formats need of the log.
func (e *Engine) RenderOptions() render.Options { return e.renderOptions(e.store) }

func (e *Engine) renderOptions(log *store.Store) render.Options {
	return render.Options{PeerID: e.config.PeerID, Key: func() (int, ed25519.PrivateKey) {
		key := log.SigningKey()
		return key.Version, key.Private
	}}
}

// Sinks describes the sinks that run.
func (e *Engine) Sinks() []sink.Status {
	if e.stream == nil {
		return nil
	}
	all := e.stream.Status()
	for _, backlog := range e.backlogs() {
		all = delivery.AddBacklog(all, backlog.Status())
	}
	return all
}

// Resend sends a sink some records again, and returns those that it still did not take.
func (e *Engine) Resend(ctx context.Context, name string, seqs sink.Range) ([]sink.Range, error) {
	return e.stream.Replay(ctx, name, seqs)
}

// ReplaceSinks puts the routes that open makes in the place of the running
// sinks. If that fails, those go on.
func (e *Engine) ReplaceSinks(open func() ([]sink.Route, error)) error {
	return e.hub.Replace(func() ([]sink.Route, error) {
		routes, err := open()
		if err == nil && e.store != nil {
			e.store.Ask(sinkEvidence(routes)...)
		}
		return routes, err
	})
}

// ReopenSinks has the sinks that write files open them again.
func (e *Engine) ReopenSinks(ctx context.Context) error {
	return e.hub.Reopen(ctx)
}

// beginDraining starts the time that the sinks have to catch up, and ends any side log.
func (e *Engine) beginDraining() {
	e.sides.mu.Lock()
	e.sides.stopped = true
	e.sides.mu.Unlock()
	e.beginClosing()
	e.hub.Hurry()
	time.AfterFunc(e.config.Drain, e.endDraining)
}

// drain waits until the sinks have caught up, or their time is over.
func (e *Engine) drain() {
	if e.stream == nil {
		return
	}
	for _, stream := range append(e.backlogs(), e.stream) {
		stream.Drain(e.drained, store.Deadline{})
	}
}

// stopSinks closes the sinks, and logs what each still lacks. Without a folder, records that
// no sink confirmed are lost, which is an error.
func (e *Engine) stopSinks() error {
	e.endDraining()
	e.hub.Close()
	for _, s := range e.Sinks() {
		if s.Lag > 0 && e.memory == nil {
			e.logger.Warn("auditseal: a sink is behind, and will catch up when the log is next opened with it",
				"sink", s.Name, "records_left", s.Lag, "next_seq", s.NextSeq, "last_error", s.Error)
		} else if s.Lag > 0 {
			e.logger.Error("auditseal: a sink will never get the last records, since there is no folder to keep them",
				"sink", s.Name, "records_left", s.Lag, "last_error", s.Error)
		}
	}
	if e.memory != nil && e.stream != nil {
		if left := e.store.Stats().Size - e.stream.Confirmed(); left > 0 {
			return fmt.Errorf("%w: the log has no folder, and ends with %s that no sink confirmed", store.ErrFailed, units.Count(left, "record"))
		}
	}
	return nil
}
