package engine_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
)

// openFaulty opens a log on a file system that the test can make fail.
func openFaulty(t *testing.T, config engine.Config) (*engine.Engine, *faultfs.FS) {
	t.Helper()
	files := faultfs.New(1)
	config.Files, config.Store.Now, config.Store.Logger = files, time.Now, logtest.Quiet()
	if config.Policy.Timeout == 0 {
		config.Policy.Timeout = time.Minute
	}
	log, err := engine.Open("", config)
	logtest.Check(t, err)
	t.Cleanup(func() { _ = log.Close() }) // some tests leave the disk or a sink failing
	return log, files
}

// entryOf returns a valid entry whose id is its action, or an invalid one for "".
func entryOf(action string) *line.Entry {
	return &line.Entry{Event: record.Event{ID: action, Action: action, Outcome: record.Success}}
}

func batchOf(log *engine.Engine, options engine.BatchOptions, actions ...string) *engine.Batch {
	batch := log.NewBatch(len(actions), options)
	for _, action := range actions {
		batch.Add(entryOf(action), nil, nil)
	}
	return batch
}

func checkStatuses(t *testing.T, results []engine.AppendResult, want ...engine.AppendStatus) {
	t.Helper()
	var got []engine.AppendStatus
	for _, result := range results {
		got = append(got, result.Status)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("statuses %v, want %v", got, want)
	}
}

func TestEachEventGetsItsOwnResultInOrder(t *testing.T) {
	t.Parallel()
	for mode, rejections := range map[engine.RefusalMode]int{engine.SkipRefused: 0, engine.RecordRefused: 2} {
		log, files := openFaulty(t, engine.Config{})
		_, err := batchOf(log, engine.BatchOptions{}, "old").Commit(t.Context())
		logtest.Check(t, err)
		results, err := batchOf(log, engine.BatchOptions{Mode: mode}, "", "a", "old", "", "b").Commit(t.Context())
		logtest.Check(t, err)
		checkStatuses(t, results, engine.Refused, engine.Stored, engine.Duplicate, engine.Refused, engine.Stored)
		durable := files.PowerCut()
		for i, action := range map[int]string{1: "a", 2: "old", 4: "b"} {
			stored, receipt := logtest.WithAction(t, durable, action), results[i].Receipt
			if len(stored) != 1 || receipt.EventID != action || receipt.Seq != stored[0].Seq || receipt.Hash != stored[0].Hash() {
				t.Errorf("mode %d: the receipt of %s is %+v, and its records are %v", mode, action, receipt, stored)
			}
		}
		if refused := results[3]; refused.Invalid.Index != 3 || refused.Receipt != (record.Receipt{}) {
			t.Errorf("mode %d: %+v", mode, refused)
		}
		if got := len(logtest.WithAction(t, durable, "auditseal.event.rejected")); got != rejections {
			t.Errorf("mode %d: %d rejection records", mode, got)
		}
	}
}

func TestOneRefusalKeepsAnAllOrNothingBatchOut(t *testing.T) {
	t.Parallel()
	log, files := openFaulty(t, engine.Config{})
	batch := batchOf(log, engine.BatchOptions{}, "a", "")
	results, err := batch.Commit(t.Context())
	checkStatuses(t, results, engine.NotConfirmed, engine.Refused)
	if invalid, ok := errors.AsType[*record.InvalidError](batch.Waive(err)); !ok || invalid.Index != 1 {
		t.Errorf("got %v", err)
	}
	logtest.Check(t, log.Flush(t.Context()))
	if stored := logtest.WithAction(t, files.Snapshot(), "a"); len(stored) != 0 {
		t.Errorf("stored %v", stored)
	}
}

func TestAnEventCannotChooseItsTenantOrSubmitterOrPassForTheLog(t *testing.T) {
	t.Parallel()
	log, files := openFaulty(t, engine.Config{})
	submitter := record.Party{Kind: "token", ID: "billing"}
	batch := log.NewBatch(3, engine.BatchOptions{Mode: engine.RecordRefused, Submitter: submitter, Caller: engine.Actor{Principal: "billing", Tenant: "acme"}})
	own, other, forged := entryOf("own"), entryOf("other"), entryOf(line.SystemPrefix+"forged")
	own.Submitter, other.Tenant, forged.System = record.Party{Kind: "token", ID: "admin"}, "globex", true
	for _, entry := range []*line.Entry{own, other, forged} {
		batch.Add(entry, nil, nil)
	}
	results, err := batch.Commit(t.Context())
	logtest.Check(t, err)
	checkStatuses(t, results, engine.Stored, engine.Refused, engine.Refused)
	if !results[1].WrongTenant || results[2].WrongTenant || log.Stats().Refused != 2 {
		t.Errorf("%+v, with %d counted as refused", results, log.Stats().Refused)
	}
	records := logtest.Records(t, files.Snapshot())
	for _, stored := range records[len(records)-3:] {
		if stored.Tenant != "acme" || stored.Submitter != submitter {
			t.Errorf("stored %s", stored.Line)
		}
	}
}

func TestAParseErrorIsCountedAndRedacted(t *testing.T) {
	t.Parallel()
	log, _ := openFaulty(t, engine.Config{})
	batch := log.NewBatch(1, engine.BatchOptions{Mode: engine.SkipRefused})
	batch.Add(new(line.Entry), nil, &record.InvalidError{Problems: []record.Problem{{Message: "cannot read https://ana:hunter2secret@example.com/"}}})
	results, err := batch.Commit(t.Context())
	logtest.Check(t, err)
	checkStatuses(t, results, engine.Refused)
	if text := results[0].Invalid.Error(); strings.Contains(text, "hunter2") || log.Stats().Refused != 1 {
		t.Errorf("%q, with %d counted as refused", text, log.Stats().Refused)
	}
}

func TestAFailedWriteIsAnErrorUntilItIsWaived(t *testing.T) {
	t.Parallel()
	shop := &catalog.Catalog{Name: "shop", Events: []catalog.EventType{{Name: "view", BestEffort: true}, {Name: "pay"}}}
	for _, c := range []struct {
		actions []string
		waived  int64
	}{{[]string{"view"}, 1}, {[]string{"view", "pay"}, 0}} {
		log, files := openFaulty(t, engine.Config{Gate: engine.GateConfig{Catalogs: []*catalog.Catalog{shop}}})
		files.Inject(func(string, string) bool { return true })
		batch := batchOf(log, engine.BatchOptions{WriteIfNotReady: true}, c.actions...)
		results, err := batch.Commit(t.Context())
		checkStatuses(t, results, slices.Repeat([]engine.AppendStatus{engine.NotConfirmed}, len(c.actions))...)
		if err == nil || results[0].Receipt != (record.Receipt{EventID: "view"}) {
			t.Errorf("%v: %+v, %v", c.actions, results, err)
		}
		if err := batch.Waive(err); (err == nil) != (c.waived > 0) || log.Stats().Waived != c.waived {
			t.Errorf("%v: %d waived, %v", c.actions, log.Stats().Waived, err)
		}
	}
}

func TestAFailureWhileEncodingKeepsTheWholeBatchOut(t *testing.T) {
	t.Parallel()
	log, files := openFaulty(t, engine.Config{Gate: engine.GateConfig{Protect: []string{"resource"}}})
	_, err := batchOf(log, engine.BatchOptions{}, "first").Commit(t.Context())
	logtest.Check(t, err)
	batch := batchOf(log, engine.BatchOptions{Mode: engine.SkipRefused}, "a")
	protected := entryOf("b")
	protected.Principal, protected.Resource = "ana", "salary"
	files.Inject(func(string, string) bool { return true }) // so ana's key cannot be made
	batch.Add(protected, nil, nil)
	files.Inject(nil)
	results, err := batch.Commit(t.Context())
	checkStatuses(t, results, engine.NotConfirmed, engine.NotConfirmed)
	logtest.Check(t, log.Flush(t.Context()))
	if stored := logtest.WithAction(t, files.Snapshot(), "a"); !errors.Is(batch.Waive(err), store.ErrNotAvailable) || len(stored) != 0 {
		t.Errorf("%v, and stored %v", err, stored)
	}
}

func TestNothingIsWrittenWhileARequiredSinkIsDownUnlessAsked(t *testing.T) {
	t.Parallel()
	siem := new(logtest.Receiver).Answer(logtest.Down)
	log, files := openFaulty(t, engine.Config{
		Sinks: []sink.Route{{Name: "siem", Sink: siem}}, Policy: delivery.Policy{Sinks: []string{"siem"}, Timeout: 200 * time.Millisecond},
	})
	logtest.Eventually(t, "the sink fails", func() bool { return log.Sinks()[0].Failing })
	if _, err := batchOf(log, engine.BatchOptions{Mode: engine.SkipRefused}, "a").Commit(t.Context()); !errors.Is(err, store.ErrNotAvailable) {
		t.Errorf("by default: %v", err)
	}
	results, err := batchOf(log, engine.BatchOptions{WriteIfNotReady: true}, "b").Commit(t.Context())
	checkStatuses(t, results, engine.NotConfirmed)
	if !errors.Is(err, store.ErrFailed) {
		t.Errorf("with WriteIfNotReady: %v", err)
	}
	logtest.Eventually(t, "b is on the disk", func() bool { return len(logtest.WithAction(t, files.Snapshot(), "b")) == 1 })
	if stored := logtest.WithAction(t, files.Snapshot(), "a"); len(stored) != 0 {
		t.Errorf("stored %v", stored)
	}
}

func TestWithAuditingOffValidEventsAreDiscarded(t *testing.T) {
	t.Parallel()
	log, _ := openFaulty(t, engine.Config{Disabled: true})
	results, err := batchOf(log, engine.BatchOptions{Mode: engine.RecordRefused}, "", "a").Commit(t.Context())
	logtest.Check(t, err)
	checkStatuses(t, results, engine.Refused, engine.Discarded)
}
