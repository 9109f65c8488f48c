package engine

import (
	"context"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine/operation"
	"github.com/auditseal/auditseal/record"
)

// Do records an attempt, runs the operation, and records its outcome.
func (e *Engine) Do(ctx context.Context, event record.Event, run func(context.Context, *record.Event) error) error {
	after := func(precondition func(context.Context) error) func(context.Context, record.Event) error {
		return func(ctx context.Context, event record.Event) error {
			_, err := e.append(ctx, &line.Entry{Event: event}, precondition)
			return err
		}
	}
	return operation.Recorder{Attempt: after(e.Ready), Outcome: after(nil)}.Do(ctx, event, run)
}
