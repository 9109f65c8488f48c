package engine_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

func TestACallerThatHangsUpStillReachesTheSideLog(t *testing.T) {
	t.Parallel()
	files, siem := faultfs.New(7), new(logtest.Receiver)
	log := open(t, withAny(files, time.Minute, sink.Route{Name: "siem", Sink: siem}))
	files.Inject(everything)
	logtest.Append(t, log, logtest.Event(0))
	gone, hangUp := context.WithCancel(t.Context())
	hangUp()
	_, _ = log.Append(gone, auditseal.Event{Action: "hung.up", Outcome: auditseal.Denied}) // it may or may not have waited
	logtest.Eventually(t, "the sink has the event", func() bool { return bytes.Contains(siem.Captured(), []byte("hung.up")) })
}

func TestFlushDoesNotVouchForWhatIsQueuedBehindAHungDisk(t *testing.T) {
	t.Parallel()
	files := &hangingFS{FS: faultfs.New(8)}
	log := open(t, withAny(files, time.Second, sink.Route{Name: "siem", Sink: new(logtest.Receiver)}))
	files.gate.Lock()
	logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(0)))
	logtest.Eventually(t, "a side log takes over", func() bool {
		_, err := log.Append(t.Context(), logtest.Event(1))
		return err == nil
	})
	err := log.Flush(t.Context())
	files.gate.Unlock()
	if !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("Flush: %v", err)
	}
	logtest.Eventually(t, "Flush succeeds", func() bool { return log.Flush(t.Context()) == nil })
}

func TestQueuedEventsThatOnlyAClosedSideLogHasAreNotConfirmed(t *testing.T) {
	t.Parallel()
	files := faultfs.New(9)
	log := open(t, withAny(files, 400*time.Millisecond, sink.Route{Name: "siem", Sink: new(logtest.Receiver).Answer(logtest.Down)}))
	files.Inject(everything)
	if _, err := log.Append(t.Context(), logtest.Event(0)); err == nil {
		t.Fatal("a receipt from nobody")
	}
	logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(1)))
	files.Inject(func(_, name string) bool { return strings.Contains(name, "side") }) // room for a record, but not for the copy
	logtest.Eventually(t, "the episode is recorded", func() bool {
		text, _ := fs.ReadFile(control.Of(log).FS(), "records/00000000000000000000.jsonl")
		return bytes.Contains(text, []byte("auditseal.sidelog.closed"))
	})
	if err := log.Flush(t.Context()); !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("Flush: %v", err)
	}
	if err := log.Close(); !errors.Is(err, auditseal.ErrFailed) || !strings.Contains(err.Error(), "neither the disk nor a sink") {
		t.Errorf("Close: %v", err)
	}
}

func TestFlushReportsAFailedSyncOnceAndThenGoesOn(t *testing.T) {
	t.Parallel()
	files := faultfs.New(10)
	log := open(t, withAny(files, time.Minute, sink.Route{Name: "siem", Sink: new(logtest.Receiver)}))
	files.Inject(func(op, _ string) bool { return op == "sync" })
	logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(0)))
	if err := log.Flush(t.Context()); !errors.Is(err, auditseal.ErrFailed) && !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Errorf("Flush: %v", err)
	}
	logtest.Check(t, errors.Join(log.Enqueue(t.Context(), logtest.Event(1)), log.Flush(t.Context())))
}
