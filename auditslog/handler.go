// Package auditslog lets a service that logs with log/slog record audit events
// through the same logger.
//
//	logger := slog.New(auditslog.NewHandler(audit, auditslog.Options{Next: stderrHandler}))
//	logger.Info("voided", "action", "invoice.void", "outcome", "success", "principal", "ana", "cents", 125000)
//
// A record with an attribute named action, outside any group, is appended to
// the audit log whatever its level. Every other record goes to the next handler.
//
// # slog discards errors
//
// A [slog.Logger] drops the error that its handler returns, so a call such as
// logger.Info cannot tell its caller that the event was refused or not written.
// [Options.OnError] sees each such error. Where an operation must not go ahead
// unaudited, call the log's Append instead.
//
// # Attributes
//
// Top-level attributes named as the keys of a record, such as principal, tenant
// and event_id, fill the event; of two with one name, the later wins. Without an
// outcome, the outcome is unknown. The rest go to detail, after level and msg, as
// does a value that does not fit its key. A closed catalog must therefore declare
// detail.level and detail.msg.
//
// The record's time becomes ts, unless there is an event_id: the log then
// supplies the time, so that it can tell a retry from a new event.
package auditslog

import (
	"context"
	"log/slog"
	"os"
	"slices"

	"github.com/auditseal/auditseal/record"
)

// An Appender stores events. An *auditseal.Log is one.
type Appender interface {
	Append(ctx context.Context, event record.Event) (record.Receipt, error)
}

// Options configure a handler.
type Options struct {
	// Next receives the records that have no action, if it is enabled for their
	// level. Without it they are dropped. As with any handler that is given to
	// [slog.SetDefault], it must not be slog's own default handler.
	Next slog.Handler
	// OnError is called, before the logging call returns, for each event that
	// Append did not confirm. The event has not had its secrets redacted. The
	// default logs the error and the action to Next, or else to standard error.
	OnError func(ctx context.Context, event record.Event, err error)
}

// NewHandler returns a handler that appends the records that have an action to
// log, and waits until each is durable. It is enabled at every level, since a
// level does not say whether a record has an action.
func NewHandler(log Appender, opts Options) slog.Handler {
	if opts.OnError == nil {
		opts.OnError = reportTo(opts.Next)
	}
	if opts.Next == nil {
		opts.Next = slog.DiscardHandler
	}
	return &handler{log: log, Options: opts}
}

func reportTo(next slog.Handler) func(context.Context, record.Event, error) {
	if next == nil {
		next = slog.NewTextHandler(os.Stderr, nil)
	}
	return func(ctx context.Context, event record.Event, err error) {
		// The key is not action, which another such handler would take for an event.
		slog.New(next).ErrorContext(ctx, "auditslog: an audit event was not recorded", "audit_action", event.Action, "error", err)
	}
}

type handler struct {
	Options
	log Appender

	attrs     []slog.Attr // given before any group was opened
	hasAction bool        // among attrs
	groups    []group     // outermost first
}

type group struct {
	name  string
	attrs []slog.Attr
}

func (*handler) Enabled(context.Context, slog.Level) bool { return true }

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	derived := *h
	if last := len(h.groups) - 1; last >= 0 {
		derived.groups = slices.Clone(h.groups)
		derived.groups[last].attrs = slices.Concat(h.groups[last].attrs, attrs)
	} else {
		derived.attrs = slices.Concat(h.attrs, attrs)
		derived.hasAction = h.hasAction || slices.ContainsFunc(attrs, isAction)
	}
	derived.Next = h.Next.WithAttrs(attrs) // last, since it may change attrs
	return &derived
}

func (h *handler) WithGroup(name string) slog.Handler {
	if name == "" {
		return h
	}
	derived := *h
	derived.groups = append(slices.Clip(h.groups), group{name: name})
	derived.Next = h.Next.WithGroup(name)
	return &derived
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	if !h.audits(&r) {
		if !h.Next.Enabled(ctx, r.Level) {
			return nil
		}
		return h.Next.Handle(ctx, r)
	}
	event := h.event(&r)
	_, err := h.log.Append(ctx, event)
	if err != nil {
		h.OnError(ctx, event, err)
	}
	return err
}

// audits reports whether r is an audit event: it has an action outside any group.
func (h *handler) audits(r *slog.Record) bool {
	found := h.hasAction
	if !found && len(h.groups) == 0 {
		r.Attrs(func(attr slog.Attr) bool {
			found = isAction(attr)
			return !found
		})
	}
	return found
}

func isAction(attr slog.Attr) bool {
	if attr.Key != "action" && attr.Key != "" {
		return false
	}
	value := attr.Value.Resolve()
	if value.Kind() == slog.KindGroup {
		return attr.Key == "" && slices.ContainsFunc(value.Group(), isAction)
	}
	return attr.Key == "action"
}

func (h *handler) event(r *slog.Record) record.Event {
	attrs := slices.Collect(r.Attrs)
	for _, g := range slices.Backward(h.groups) {
		attrs = []slog.Attr{slog.GroupAttrs(g.name, slices.Concat(g.attrs, attrs)...)}
	}
	event := record.Event{
		Outcome: record.Unknown,
		Detail:  []slog.Attr{slog.String(slog.LevelKey, r.Level.String()), slog.String(slog.MessageKey, r.Message)},
	}
	fill(&event, h.attrs)
	fill(&event, attrs)
	if event.Time.IsZero() && event.ID == "" {
		event.Time = r.Time
	}
	return event
}
