package auditseal_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

func TestDoRecordsTheAttemptAndTheOutcome(t *testing.T) {
	errOwn := errors.New("the operation's own")
	for _, c := range []struct {
		operation func(result *auditseal.Event, hangUp func()) error
		outcome   string
		err       error
	}{
		{func(*auditseal.Event, func()) error { return nil }, "success ", nil},
		{func(*auditseal.Event, func()) error { return errOwn }, "failure ", errOwn},
		{func(_ *auditseal.Event, hangUp func()) error { hangUp(); return nil }, "success ", nil},
		{func(e *auditseal.Event, _ func()) error {
			e.Outcome, e.Reason = auditseal.Denied, "no_role"
			return errOwn
		}, "denied no_role", errOwn},
		{func(e *auditseal.Event, _ func()) error { e.Action = ""; return nil }, "success ", auditseal.ErrFailed},
		{func(*auditseal.Event, func()) error { panic(errOwn) }, "failure panic", errOwn},
	} {
		dir := logtest.Dir(t)
		log := logtest.Open(t, dir, auditseal.Options{})
		ctx, hangUp := context.WithCancel(t.Context())
		err := func() (err error) {
			defer func() {
				if cause, ok := recover().(error); ok {
					err = cause
				}
			}()
			return log.Do(ctx, auditseal.Event{ID: "op-1", Action: "key.sign"}, func(_ context.Context, result *auditseal.Event) error {
				if log.Stats().Size != 2 {
					t.Error("the operation runs before its attempt is stored")
				}
				return c.operation(result, hangUp)
			})
		}()
		hangUp()
		logtest.Check(t, log.Close())
		var got []string
		records := logtest.WithAction(t, os.DirFS(dir), "key.sign")
		for _, r := range records {
			got = append(got, fmt.Sprint(r.ID, " ", r.Outcome, " ", r.Reason))
		}
		want := []string{"op-1:attempt unknown attempt", "op-1 " + c.outcome}
		if !errors.Is(err, c.err) || !slices.Equal(got, want) || records[0].CorrelationID == "" || records[0].CorrelationID != records[1].CorrelationID {
			t.Errorf("got %q and %v, want %q and %v", got, err, want, c.err)
		}
	}
}

func TestDoSaysWhetherTheOperationRan(t *testing.T) {
	siem := new(logtest.Receiver)
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{
		Sinks:    []sink.Route{{Name: "siem", Sink: siem}},
		Delivery: auditseal.Delivery{Confirm: []string{"siem"}, Timeout: 500 * time.Millisecond, Drain: time.Millisecond},
	})
	runs := 0
	do := func() error {
		return log.Do(t.Context(), logtest.Event(0), func(context.Context, *auditseal.Event) error {
			runs++
			siem.Answer(logtest.Down)
			return nil
		})
	}
	var err error
	logtest.Eventually(t, "the operation runs", func() bool { err = do(); return runs > 0 })
	if !errors.Is(err, auditseal.ErrFailed) || errors.Is(err, auditseal.ErrNotAvailable) {
		t.Errorf("after the operation: %v", err)
	}
	size := log.Stats().Size
	if err := do(); !errors.Is(err, auditseal.ErrNotAvailable) || errors.Is(err, auditseal.ErrFailed) || runs != 1 || log.Stats().Size != size {
		t.Errorf("before the operation: %v, %d runs", err, runs)
	}
}
