package auditseal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestReceiptNamesTheStoredRecord(t *testing.T) {
	dir, clock := logtest.Dir(t), new(logtest.Clock)
	log := logtest.Open(t, dir, auditseal.Options{Name: "billing", Now: clock.Now})
	receipt := logtest.Append(t, log, auditseal.Event{Action: "user.login", Outcome: auditseal.Denied})[0]
	stored := logtest.Records(t, os.DirFS(dir))[1]
	if want := (auditseal.Receipt{EventID: stored.ID, Log: log.ID(), Seq: 1, Hash: stored.Hash()}); receipt != want {
		t.Errorf("the receipt is %+v, want %+v", receipt, want)
	}
	if !strings.HasPrefix(stored.Log, "billing-") || stored.Principal != "anonymous" || len(stored.ID) != 26 ||
		!stored.Time.Equal(clock.Now()) || !stored.RecordedAt.Equal(clock.Now()) {
		t.Errorf("the defaults are wrong in %s", stored.Line)
	}
}

func TestBatchIsAllOrNothing(t *testing.T) {
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{})
	events := logtest.Events(4)
	events[1].Outcome, events[3].Action = "fine", "auditseal.key.rotated"
	_, err := log.AppendBatch(t.Context(), events)
	if invalid, ok := errors.AsType[*auditseal.InvalidError](err); !ok || invalid.Index != 1 || !strings.Contains(err.Error(), "event 3: action") {
		t.Fatalf("the error is %v", err)
	}
	receipts, err := log.AppendBatch(t.Context(), logtest.Events(4))
	if err != nil || receipts[0].Seq != 1 || receipts[3].Seq != 4 {
		t.Fatalf("%+v, %v", receipts, err)
	}
	if got, want := log.Stats(), (auditseal.Stats{Size: 5, KeyVersion: 1, Stored: 5, Commits: 2, Refused: 2}); got != want {
		t.Errorf("%+v, want %+v", got, want)
	}
}

func TestQueuedAndAppendedEventsKeepTheirOrder(t *testing.T) {
	const events = 300
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{QueueSize: 8, FlushInterval: time.Hour})
	for n := range events {
		if n%50 == 25 {
			logtest.Append(t, log, logtest.Event(n))
		} else {
			logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(n)))
		}
	}
	logtest.Check(t, log.Flush(t.Context()))
	if size := log.Stats().Size; size != 1+events {
		t.Fatalf("%d records after Flush", size)
	}
	logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(events)))
	logtest.Check(t, log.Close())
	records := logtest.Records(t, os.DirFS(dir))[1:]
	for n := range events + 1 {
		if records[n].Resource != logtest.Event(n).Resource {
			t.Fatalf("event %d is %s", n, records[n].Resource)
		}
	}
}

func TestCloseUnderLoad(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 50_000})
	receipts := make([][]auditseal.Receipt, 50)
	var writers sync.WaitGroup
	for w := range receipts {
		writers.Go(func() {
			for {
				receipt, err := log.Append(t.Context(), logtest.Event(w))
				if err != nil {
					if !errors.Is(err, auditseal.ErrNotAvailable) {
						t.Errorf("a late call gets %v", err)
					}
					return
				}
				receipts[w] = append(receipts[w], receipt)
			}
		})
	}
	logtest.Eventually(t, "the writers are under way", func() bool { return log.Stats().Size > 500 })
	logtest.Check(t, log.Close())
	writers.Wait()
	records, given := logtest.Records(t, os.DirFS(dir)), 0
	for _, own := range receipts {
		for _, receipt := range own {
			given++
			if records[receipt.Seq].Hash() != receipt.Hash || records[receipt.Seq].ID != receipt.EventID {
				t.Fatalf("seq %d is not the record of its receipt", receipt.Seq)
			}
		}
	}
	if report := logtest.Intact(t, dir); report.Records != int64(1+given) {
		t.Errorf("%d records for %d receipts", report.Records, given)
	}
}

func TestLateCallsFail(t *testing.T) {
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{})
	logtest.Check(t, errors.Join(log.Close(), log.Close()))
	_, batchErr := log.AppendBatch(t.Context(), logtest.Events(1))
	_, rotateErr := log.RotateKey(t.Context())
	for i, err := range []error{batchErr, rotateErr, log.Enqueue(t.Context(), logtest.Event(0)), log.Flush(t.Context())} {
		if !errors.Is(err, auditseal.ErrNotAvailable) {
			t.Errorf("call %d gives %v", i, err)
		}
	}
}

func TestHangingUpDoesNotKeepAnEventOut(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	receipt, err := log.Append(ctx, logtest.Event(0))
	if err != nil && !errors.Is(err, auditseal.ErrFailed) {
		t.Fatal(err)
	}
	event := logtest.Event(0)
	event.ID = receipt.EventID
	if again := logtest.Append(t, log, event)[0]; !again.Repeated || again.Seq != 1 {
		t.Errorf("sending it again gives %+v", again)
	}
}

func TestDisabledChecksAndDiscards(t *testing.T) {
	var said bytes.Buffer
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{Disabled: true, Logger: slog.New(slog.NewTextHandler(&said, nil))})
	logtest.Append(t, log, logtest.Event(0))
	if _, err := log.Append(t.Context(), auditseal.Event{}); err == nil {
		t.Error("an invalid event passes")
	}
	if _, err := log.Checkpoint(t.Context()); err == nil {
		t.Error("there is a checkpoint")
	}
	_, err := log.AppendBatch(t.Context(), logtest.Events(2))
	logtest.Check(t, errors.Join(err, log.Enqueue(t.Context(), logtest.Event(0)), log.Flush(t.Context()), log.Close()))
	if _, err := os.Stat(dir); err == nil || !strings.Contains(said.String(), "turned off") {
		t.Errorf("the folder exists, or the warning is missing from %q", &said)
	}
}

func TestOpenRefuses(t *testing.T) {
	parent := t.TempDir()
	logtest.Write(t, parent, "file", nil)
	for _, c := range []struct {
		dir  string
		opts auditseal.Options
		want string
	}{
		{"", auditseal.Options{}, "no folder"},
		{parent + "/file", auditseal.Options{}, "is a file"},
		{parent + "/a", auditseal.Options{Name: "a b"}, "log name"},
		{parent + "/b", auditseal.Options{QueueSize: -1}, "QueueSize"},
		{parent + "/c", auditseal.Options{Predecessor: parent}, "predecessor"},
	} {
		if _, err := auditseal.Open(c.dir, c.opts); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
