package file_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/file"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

func TestAnImportOutlastsAShortFailureOfARequiredSink(t *testing.T) {
	t.Parallel()
	inputs, dir := t.TempDir(), logtest.Dir(t)
	logtest.Write(t, inputs, "events.jsonl", []byte(`{"action":"door.open","outcome":"success"}`+"\n"))
	siem := new(logtest.Receiver).Answer(logtest.Down)
	log := control.Of(logtest.Open(t, dir, auditseal.Options{
		Sinks:    []sink.Route{{Name: "siem", Sink: siem}},
		Delivery: auditseal.Delivery{Confirm: []string{auditseal.ConfirmLog, "siem"}, Timeout: time.Minute},
	}))
	logtest.Eventually(t, "the sink fails", func() bool { return log.Sinks()[0].Failing })

	importer := file.Importer{Files: []string{filepath.Join(inputs, "events.jsonl")}, Warnf: t.Errorf, Progress: func(int64) {}}
	done := make(chan error, 1)
	go func() { done <- importer.Run(t.Context(), log) }()
	logtest.Eventually(t, "the event is on the disk, or the import has ended", func() bool {
		return len(done) > 0 || len(logtest.WithAction(t, os.DirFS(dir), "door.open")) > 0
	})
	siem.Answer(nil)
	if err := <-done; err != nil || importer.Totals.Stored != 1 {
		t.Errorf("%v, with %+v", err, importer.Totals)
	}
}
