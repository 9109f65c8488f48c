package control

import (
	"context"
	"errors"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/sink"
)

// Replay sends a sink some records again, and returns those that it still did not take.
func (l *Log) Replay(ctx context.Context, by engine.Actor, name string, r sink.Range) ([]sink.Range, error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	listing, err := segment.List(l.dir)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(l.Sinks(), func(s sink.Status) bool { return s.Name == name }) {
		return nil, refusedf("no enabled sink is called %q", name)
	}
	if last := l.store.Stats().Size - 1; r.First > r.Last || r.First < listing.First() || r.Last > last {
		return nil, refusedf("seq %d to %d is not a range of this log, which has seq %d to %d", r.First, r.Last, listing.First(), last)
	}
	span := system.Span{Sink: name, Log: l.ID(), FirstSeq: r.First, LastSeq: r.Last}
	if _, err := l.RecordLocal(ctx, by, system.Replayed{Span: span}); err != nil {
		return nil, err
	}
	return l.Resend(ctx, name, r)
}

// ForgetSink stops pruning from waiting for a sink that no longer runs.
func (l *Log) ForgetSink(ctx context.Context, by engine.Actor, name string) error {
	if l.store == nil {
		return engine.ErrDisabled
	}
	named := func(s sink.Status) bool { return s.Name == name }
	if slices.ContainsFunc(l.Sinks(), named) {
		return refusedf("the sink %s is enabled; first take it out of the configuration", name)
	}
	known, err := delivery.ReadStatus(l.dir, l.ID(), nil)
	for _, p := range l.Predecessors() {
		backlog, failure := delivery.ReadBacklog(p.Dir, p.Predecessor, nil)
		known, err = delivery.AddBacklog(known, backlog), errors.Join(err, failure)
	}
	at := slices.IndexFunc(known, named)
	if err != nil {
		return err
	} else if at < 0 {
		return refusedf("this log knows no sink called %q; `auditseal status` lists those that it does", name)
	}
	if _, err := l.RecordLocal(ctx, by, system.SinkForgotten{Sink: name, NextSeq: known[at].NextSeq}); err != nil {
		return err
	}
	for _, p := range l.Predecessors() {
		if has, _ := disk.Exists(p.Dir, delivery.PositionFile(name)); has {
			err = errors.Join(err, delivery.Forget(p.Dir, name))
		}
	}
	if has, _ := disk.Exists(l.dir, delivery.PositionFile(name)); has {
		err = errors.Join(err, delivery.Forget(l.dir, name))
	}
	return err
}
