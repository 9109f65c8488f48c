package delivery_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

func confirmedBy(s sink.Sink, timeout time.Duration) auditseal.Options {
	opts := shortDrain(to(s))
	opts.Delivery.Confirm, opts.Delivery.Timeout = []string{auditseal.ConfirmLog, "siem"}, timeout
	return opts
}

func TestAReceiptWaitsForTheNamedSink(t *testing.T) {
	t.Parallel()
	receiver := new(logtest.Receiver)
	log := logtest.Open(t, logtest.Dir(t), confirmedBy(receiver, time.Minute))
	logtest.Check(t, log.Ready(t.Context()))
	for n := range 20 {
		logtest.Append(t, log, logtest.Event(n))
		receiver.HasAll(t, log.ID(), int64(n+2))
	}
	logtest.Check(t, errors.Join(log.Enqueue(t.Context(), logtest.Event(0)), log.Flush(t.Context())))
	receiver.HasAll(t, log.ID(), 22)
}

func TestWritesFailClosedWhileTheSinkIsAway(t *testing.T) {
	t.Parallel()
	for name, answer := range map[string]logtest.Answer{"down": logtest.Down, "stuck": logtest.Stuck} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, receiver := logtest.Dir(t), new(logtest.Receiver).Answer(answer)
			opts := confirmedBy(receiver, 200*time.Millisecond)
			opts.Sinks[0].Timeout = time.Second
			log := logtest.Open(t, dir, opts)
			if err := log.Ready(t.Context()); !errors.Is(err, auditseal.ErrNotAvailable) || !strings.Contains(err.Error(), "siem") {
				t.Errorf("Ready: %v", err)
			}
			event := logtest.Event(0)
			event.ID = "once"
			for range 2 { // a repeat waits as the first did
				if receipt, err := log.Append(t.Context(), event); !errors.Is(err, auditseal.ErrFailed) || receipt != (auditseal.Receipt{EventID: "once"}) {
					t.Fatalf("Append: %+v, %v", receipt, err)
				}
			}
			receiver.Answer(nil)
			logtest.Eventually(t, "the log is ready", func() bool { return log.Ready(t.Context()) == nil })
			logtest.Eventually(t, "the event is confirmed", func() bool {
				receipt, err := log.Append(t.Context(), event)
				return err == nil && receipt.Repeated
			})
			logtest.Check(t, log.Close())
			if stored := logtest.WithAction(t, os.DirFS(dir), event.Action); len(stored) != 1 {
				t.Errorf("stored %d times", len(stored))
			}
		})
	}
}

func TestAParkedRecordIsNeverConfirmed(t *testing.T) {
	t.Parallel()
	receiver := new(logtest.Receiver).Answer(refusing(true, func(m *sink.Message) bool { return m.Record.ID == "bad" }))
	dir, bad := logtest.Dir(t), logtest.Event(0)
	bad.ID = "bad"
	for range 2 {
		log := logtest.Open(t, dir, confirmedBy(receiver, time.Minute))
		if _, err := log.Append(t.Context(), bad); !errors.Is(err, auditseal.ErrFailed) {
			t.Errorf("a refused record gave %v", err)
		}
		logtest.Append(t, log, logtest.Event(1))
		logtest.Check(t, log.Close())
	}
}

func TestCloseEndsTheWaitForASink(t *testing.T) {
	t.Parallel()
	log := logtest.Open(t, logtest.Dir(t), confirmedBy(new(logtest.Receiver).Answer(logtest.Stuck), time.Hour))
	failed := make(chan error)
	go func() {
		_, err := log.Append(context.Background(), logtest.Event(0))
		failed <- err
	}()
	logtest.Eventually(t, "the record is stored", func() bool { return log.Stats().Size == 2 })
	logtest.Check(t, log.Close())
	if err := <-failed; !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("got %v", err)
	}
	if err := log.Ready(t.Context()); !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Errorf("a closed log is ready: %v", err)
	}
}

func TestSettingsThatCannotHoldFailAtOpen(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		route   sink.Route
		silent  bool
		confirm []string
		want    string
	}{
		{sink.Route{Name: "siem"}, true, []string{"siem"}, "no acknowledgements"},
		{sink.Route{Name: "siem", Match: "outcome=denied"}, false, []string{"siem"}, "has a match"},
		{sink.Route{Name: "siem", Redact: []string{"resource"}}, false, []string{"siem"}, "redacts"},
		{sink.Route{Name: "siem"}, true, []string{"any"}, "no sink can stand in"},
		{sink.Route{Name: "siem"}, false, []string{"any", "siem"}, "not both"},
		{sink.Route{Name: "siem"}, false, []string{"seim"}, `"seim", which is not an enabled sink`},
		{sink.Route{Name: "../x"}, false, nil, "a name is"},
		{sink.Route{Name: "log"}, false, nil, "meaning of its own"},
		{sink.Route{Name: "FIRST"}, false, nil, "another sink has that name"},
		{sink.Route{Name: "siem", Format: "ocfs"}, false, nil, "no format"},
		{sink.Route{Name: "siem", Match: `a="`}, false, nil, "match:"},
		{sink.Route{Name: "siem", Redact: []string{"seq"}}, false, nil, "redact:"},
	} {
		dir, first, second := logtest.Dir(t), &logtest.Receiver{Silent: true}, &logtest.Receiver{Silent: c.silent}
		c.route.Sink = second
		_, err := auditseal.Open(dir, auditseal.Options{Sinks: []sink.Route{{Name: "first", Sink: first}, c.route}, Delivery: auditseal.Delivery{Confirm: c.confirm}})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if _, err := os.Stat(dir); err == nil || first.Closes() != 1 || second.Closes() != 1 {
			t.Errorf("%s: a folder was made, or the sinks were not closed once", c.want)
		}
	}
}

// A lockedSink relies on getting one call at a time.
type lockedSink struct {
	logtest.Receiver
	t          *testing.T
	delivering atomic.Bool
}

func (s *lockedSink) Deliver(ctx context.Context, _ []sink.Message) error {
	s.delivering.Store(true)
	defer s.delivering.Store(false)
	<-ctx.Done()
	return ctx.Err()
}

func (s *lockedSink) Acknowledges() bool {
	if s.delivering.Load() {
		s.t.Error("Acknowledges was called during Deliver")
	}
	return true
}

func TestAStuckSinkIsAskedNothingElse(t *testing.T) {
	t.Parallel()
	stuck := &lockedSink{t: t}
	opts := shortDrain(to(stuck))
	opts.NoFolder, opts.Delivery.Timeout = true, 50*time.Millisecond
	log := logtest.Open(t, "", opts)
	logtest.Eventually(t, "the sink is stuck", stuck.delivering.Load)
	if err := log.Ready(t.Context()); !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Errorf("Ready: %v", err)
	}
	if err := log.Close(); !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("Close: %v", err)
	}
}
