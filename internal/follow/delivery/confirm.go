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

func (p *Policy) counts(o *outlet) bool {
	return slices.Contains(p.Sinks, o.Name) || p.Any && o.replica == nil && o.unfitToConfirm() == ""
}

func (p *Policy) check(outlets []*outlet) error {
	names := []string{ConfirmLog, ConfirmAny}
	for _, o := range outlets {
		names = append(names, o.Name)
		if slices.Contains(p.Sinks, o.Name) && o.unfitToConfirm() != "" {
			return fmt.Errorf("confirm names the sink %s, which cannot confirm: %s", o.Name, o.unfitToConfirm())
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
	if p.Any && !slices.ContainsFunc(outlets, p.counts) {
		return errors.New("no sink can stand in for a disk; add one that gets acknowledgements, and has no match and no redact")
	}
	return nil
}

// poll asks the followers that count, and combines their answers as the policy
// says. An answer is final if no wait can change it. It needs the hub's lock.
func (s *Stream) poll(ask func(*follower) (open bool, err error)) (final bool, err error) {
	policy := &s.hub.policy
	final = true
	for _, f := range s.followers {
		if !policy.counts(f.outlet) {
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
	err := s.hub.until(ctx, waiter, func() (bool, error) { return s.poll((*follower).readiness) })
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrNotAvailable, err)
	}
	return nil
}

// Confirm waits until the sinks have got past the records before end, and hold those in results.
func (s *Stream) Confirm(ctx context.Context, waiter Waiter, end int64, results []store.Result) error {
	for i := range results {
		end = max(end, results[i].Seq+1)
	}
	err := s.hub.until(ctx, waiter, func() (bool, error) {
		return s.poll(func(f *follower) (bool, error) {
			if f.shown.Next < end {
				return true, lackError{f.outlet.Name, f.shown.Failing, f.shown.Error}
			}
			if len(f.shown.Parked) > 0 && slices.ContainsFunc(results, func(r store.Result) bool { return f.shown.Parked.has(r.Seq) }) {
				return false, fmt.Errorf("the sink %s did not take it: %s", f.outlet.Name, f.shown.Error)
			}
			return false, nil
		})
	})
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrFailed, err)
	}
	return nil
}

// A lackError is spelled only if the wait ends with it.
type lackError struct {
	sink    string
	failing bool
	cause   string
}

func (e lackError) Error() string {
	if e.failing {
		return "the sink " + e.sink + " is failing: " + e.cause
	}
	return "the sink " + e.sink + " has not acknowledged it"
}

// Confirmed returns the seq before which the sinks that count need no record any more.
func (s *Stream) Confirmed() int64 {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	var places []int64
	for _, f := range s.followers {
		if s.hub.policy.counts(f.outlet) {
			places = append(places, f.shown.Next)
		}
	}
	switch {
	case len(places) == 0:
		return 0
	case s.hub.policy.Any:
		return slices.Max(places)
	}
	return slices.Min(places)
}
