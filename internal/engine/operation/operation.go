// Package operation runs an operation between the records of its attempt and its outcome.
package operation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// A Recorder is the two ways in which an operation's events reach a log.
type Recorder struct {
	// Attempt appends an event only if the log is ready.
	Attempt func(context.Context, record.Event) error
	Outcome func(context.Context, record.Event) error
}

// Do records an attempt, runs the operation, and records its outcome.
func (r Recorder) Do(ctx context.Context, event record.Event, operation func(context.Context, *record.Event) error) (err error) {
	if event.CorrelationID == "" {
		event.CorrelationID = ulid.Make().String()
	}
	attempt := event
	attempt.Outcome, attempt.Reason = record.Unknown, "attempt"
	if event.ID != "" {
		attempt.ID += ":attempt"
	}
	if err := r.Attempt(ctx, attempt); errors.Is(err, store.ErrFailed) {
		return fmt.Errorf("%w: the attempt: %s", store.ErrNotAvailable, err.Error()) // ErrFailed would say that it ran
	} else if err != nil {
		return err
	}

	event.Outcome, event.Time = "", time.Time{}
	result, returned := event, false
	result.Detail = slices.Clip(result.Detail)
	defer func() {
		switch {
		case !returned:
			result.Outcome, result.Reason = record.Failure, "panic"
		case err != nil:
			result.Outcome = cmp.Or(result.Outcome, record.Failure)
		default:
			result.Outcome = cmp.Or(result.Outcome, record.Success)
		}
		if unrecorded := r.recordOutcome(context.WithoutCancel(ctx), event, result); unrecorded != nil {
			err = errors.Join(err, unrecorded)
		}
	}()
	err, returned = operation(ctx, &result), true
	return err
}

func (r Recorder) recordOutcome(ctx context.Context, attempted, result record.Event) error {
	err := r.Outcome(ctx, result)
	if _, invalid := errors.AsType[*record.InvalidError](err); invalid {
		// What the operation added is refused, but how it ended must not be lost.
		attempted.Outcome = record.Unknown
		if result.Outcome.Valid() {
			attempted.Outcome = result.Outcome
		}
		_ = r.Outcome(ctx, attempted) // the first error says enough
		return fmt.Errorf("%w: the outcome: %w", store.ErrFailed, err)
	}
	if errors.Is(err, store.ErrNotAvailable) {
		return fmt.Errorf("%w: the outcome: %s", store.ErrFailed, err.Error()) // ErrNotAvailable would say that it did not run
	}
	return err
}
