package auditseal

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/sink"
)

// The names in [Delivery.Confirm] that are not a sink's.
const (
	// ConfirmLog is the log's own folder.
	ConfirmLog = delivery.ConfirmLog
	// ConfirmAny is the folder or, while that cannot be written, any one sink.
	ConfirmAny = delivery.ConfirmAny
)

// Delivery says who must hold a record before its receipt.
type Delivery struct {
	// Confirm is [ConfirmLog], the default, and the names of sinks; or else
	// [ConfirmAny] alone, which is the default without a folder. A sink counts
	// only if it gets acknowledgements, and neither filters nor redacts.
	Confirm []string
	// Timeout is how long a write may wait before it fails with [ErrFailed].
	// The default is one second if a sink may confirm, and otherwise ten.
	Timeout time.Duration
	// Drain is how long [Log.Close] waits for the sinks. The default is five seconds.
	Drain time.Duration
}

func (d Delivery) policy(noFolder bool) (delivery.Policy, error) {
	policy := delivery.Policy{
		Sinks: slices.DeleteFunc(slices.Clone(d.Confirm), func(name string) bool { return name == ConfirmLog || name == ConfirmAny }),
		Any:   slices.Contains(d.Confirm, ConfirmAny) || noFolder && len(d.Confirm) == 0,
	}
	policy.Timeout = cmp.Or(d.Timeout, time.Second)
	if !policy.Any && len(policy.Sinks) == 0 {
		policy.Timeout = cmp.Or(d.Timeout, 10*time.Second)
	}
	switch {
	case policy.Any && len(d.Confirm) > 1:
		return policy, errors.New(`confirm is either "any" or a list of names, not both`)
	case noFolder && slices.Contains(d.Confirm, ConfirmLog):
		return policy, errors.New(`a log without a folder cannot confirm a record itself; take "log" out of confirm`)
	}
	return policy, nil
}

// Ready returns nil if a record could be confirmed now. Otherwise the error
// wraps [ErrNotAvailable], and the operation to be audited should be refused.
//
// While all is well it touches neither the disk nor the network. While the
// disk or a sink is starting or recovering, it may wait for [Delivery.Timeout].
func (l *Log) Ready(ctx context.Context) error { return l.core().Ready(ctx) }

// Do runs an operation only if it can be audited. It checks [Log.Ready],
// records the attempt, runs the operation, and records how that ended, even if
// ctx has ended or the operation panics.
//
// Both records are event, under one correlation id. The attempt has the outcome
// unknown and the reason "attempt". The operation may add to the second, and
// set its outcome; if it does not, that is failure after an error, and otherwise success.
//
// With [ErrNotAvailable], or an [*InvalidError] alone, the operation has not run.
// With [ErrFailed] it has, and its outcome is not confirmed. Its own error is passed on.
func (l *Log) Do(ctx context.Context, event Event, operation func(ctx context.Context, result *Event) error) error {
	return l.core().Do(ctx, event, operation)
}

// Sinks says how far each sink has got, also after [Log.Close].
func (l *Log) Sinks() []sink.Status { return l.core().Sinks() }

// Replay sends a range of records to a sink again, after a record that says so.
// It returns the parts that the destination still refused.
func (l *Log) Replay(ctx context.Context, sinkName string, seqs sink.Range) (refused []sink.Range, err error) {
	return l.core().Replay(ctx, engine.Actor{}, sinkName, seqs)
}

// ReopenSinks has the sinks that write to a file open it again, as a program does on SIGHUP.
func (l *Log) ReopenSinks(ctx context.Context) error { return l.core().ReopenSinks(ctx) }
