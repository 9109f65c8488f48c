package delivery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// The two names in confirm that are not a sink's.
const (
	ConfirmLog = "log"
	ConfirmAny = "any"
)

// A Policy says which sinks must hold a record before its receipt.
type Policy struct {
	Sinks []string
	// Any lets one sink that is fit to confirm stand in for a disk.
	Any     bool
	Timeout time.Duration
}

// counts reports whether receipts depend on a sink.
func (p *Policy) counts(d *destination) bool {
	return slices.Contains(p.Sinks, d.Name) || p.Any && d.replica == nil && d.whyCannotConfirm() == ""
}

func (p *Policy) check(destinations []*destination) error {
	names := []string{ConfirmLog, ConfirmAny}
	for _, d := range destinations {
		names = append(names, d.Name)
		if slices.Contains(p.Sinks, d.Name) && d.whyCannotConfirm() != "" {
			return fmt.Errorf("confirm names the sink %s, which cannot confirm: %s", d.Name, d.whyCannotConfirm())
		}
	}
	for _, name := range p.Sinks {
		if slices.Contains(names, name) {
			continue
		}
		if near := field.Nearest(name, names); near != "" {
			return fmt.Errorf("confirm names %q, which is not an enabled sink; did you mean %s?", name, near)
		}
		return fmt.Errorf("confirm names %q, which is not an enabled sink", name)
	}
	if p.Any && !slices.ContainsFunc(destinations, p.counts) {
		return errors.New("no sink can stand in for a disk; add one that gets acknowledgements, and has no match and no redact")
	}
	return nil
}

// poll asks the followers that count, and combines their answers as the policy
// says. An answer is open if waiting may change it, and the result is final if
// waiting cannot. The caller holds the hub's lock.
func (s *Stream) poll(ask func(*follower) (open bool, err error)) (final bool, err error) {
	policy := &s.hub.policy
	final = true
	for _, f := range s.followers {
		if !policy.counts(f.dest) {
			continue
		}
		open, answer := ask(f)
		if answer == nil && policy.Any || answer != nil && !open && !policy.Any {
			return true, answer
		}
		if answer != nil && (err == nil || open) {
			final, err = final && !open, answer
		}
	}
	if len(s.followers) == 0 {
		return true, errClosed
	}
	return final, err
}

// Ready returns nil if the sinks could confirm a record now. It waits only for
// one that is starting or recovering.
func (s *Stream) Ready(ctx context.Context, waiter Waiter) error {
	err := s.hub.waitUntil(ctx, waiter, func() (bool, error) { return s.poll((*follower).readiness) })
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrNotAvailable, err)
	}
	return nil
}

// Confirm waits until the sinks' positions have passed the records before end, and
// checks that none in results is parked (invariant 4).
func (s *Stream) Confirm(ctx context.Context, waiter Waiter, end int64, results []store.Result) error {
	for i := range results {
		end = max(end, results[i].Seq+1)
	}
	err := s.hub.waitUntil(ctx, waiter, func() (bool, error) {
		return s.poll(func(f *follower) (bool, error) {
			if f.published.Next < end {
				return true, unconfirmedError{f.dest.Name, f.published.Failing, f.published.Error}
			}
			if len(f.published.Parked) > 0 && slices.ContainsFunc(results, func(r store.Result) bool { return f.published.Parked.has(r.Seq) }) {
				return false, fmt.Errorf("the sink %s did not take it: %s", f.dest.Name, f.published.Error)
			}
			return false, nil
		})
	})
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrFailed, err)
	}
	return nil
}

// An unconfirmedError says that a sink does not have a record yet. Most are
// dropped when it arrives, so the text is built only on demand.
type unconfirmedError struct {
	sink    string
	failing bool
	cause   string
}

func (e unconfirmedError) Error() string {
	if e.failing {
		return "the sink " + e.sink + " is failing: " + e.cause
	}
	return "the sink " + e.sink + " has not acknowledged it"
}

// Confirmed returns the seq before which the sinks that count need no record any more.
func (s *Stream) Confirmed() int64 {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	var positions []int64
	for _, f := range s.followers {
		if s.hub.policy.counts(f.dest) {
			positions = append(positions, f.published.Next)
		}
	}
	switch {
	case len(positions) == 0:
		return 0
	case s.hub.policy.Any:
		return slices.Max(positions)
	}
	return slices.Min(positions)
}
