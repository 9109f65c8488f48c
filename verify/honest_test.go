package verify_test

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// rotatedLog rotates every three events, and restarts right after each rotation.
func rotatedLog(t *testing.T, opts auditseal.Options) string {
	dir := logtest.Dir(t)
	for range 3 {
		log := logtest.Open(t, dir, opts)
		_, err := log.AppendBatch(t.Context(), logtest.Events(3))
		logtest.Check(t, err)
		_, err = log.RotateKey(t.Context())
		logtest.Check(t, errors.Join(err, log.Close()))
	}
	return dir
}

func TestAuditorsCopy(t *testing.T) {
	files := logtest.Load(t, rotatedLog(t, auditseal.Options{SegmentSize: 1500}))
	maps.DeleteFunc(files, func(name string, _ *fstest.MapFile) bool {
		return strings.HasPrefix(name, folder.Private) || strings.HasPrefix(name, folder.Index) || name == "lock"
	})
	dir := logtest.Save(t, files)
	var done, total int64
	opts := withCheckpoint(files[folder.Checkpoint].Data)
	opts.Key, opts.Progress = files[folder.PublicKeys].Data, func(d, t int64) { done, total = d, t }
	report, err := verify.Folder(t.Context(), dir, opts)
	if err != nil || report.Verdict != verify.Intact || report.Records != 13 || len(report.NotProven) > 0 {
		t.Fatalf("%+v, %v", report, err)
	}
	if done == 0 || done != total || len(logtest.Load(t, dir)) != len(files) {
		t.Errorf("progress ends at %d of %d, or the folder was written to", done, total)
	}
}

func TestNoFalseAlarmOnALiveLog(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 8000})
	written := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < 150 && err == nil; n++ {
			if _, err = log.AppendBatch(t.Context(), logtest.Events(1+n%9)); err == nil && n%7 == 0 {
				_, err = log.RotateKey(t.Context())
			}
		}
		written <- errors.Join(err, log.Close())
	}()
	for closed := false; !closed; {
		closed = len(written) > 0
		if report, err := verify.Folder(t.Context(), dir, verify.Options{}); err != nil || report.Verdict != verify.Intact {
			t.Errorf("%+v, %v", report, err)
			break
		}
	}
	logtest.Check(t, <-written)
}

func TestImitationIsAnOrdinaryRecord(t *testing.T) {
	var events []auditseal.Event
	for _, action := range []string{"auditseal.key.rotated", "auditseal.log.pruned"} {
		events = append(events, auditseal.Event{
			ID: `","ts":"2026-06-30T08:15:00.000000Z","action":"` + action, Action: "mimic", Outcome: auditseal.Success,
			Detail: []slog.Attr{
				slog.String("action", action), slog.Int("version", 2), slog.Int("first_seq", 1),
				slog.String("prev_hash", strings.Repeat("0", 64)), slog.Int("key", 2), slog.String("sig", strings.Repeat("A", 86)+"=="),
			},
		})
	}
	dir := logtest.Build(t, auditseal.Options{}, events)
	if report := logtest.Intact(t, dir); report.Pruned != nil || report.Records != 3 {
		t.Errorf("%+v", report)
	}
	if version := logtest.Open(t, dir, auditseal.Options{}).Stats().KeyVersion; version != 1 {
		t.Errorf("the key is at version %d", version)
	}
}

func TestSamples(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for name, first := range map[string]int64{"whole": 0, "pruned": 3} {
			if report := logtest.Intact(t, set.Path("auditseal/"+name)); report.Seqs.First != first || (report.Pruned != nil) != (first > 0) {
				t.Errorf("%s: %+v", name, report)
			}
		}
	})
}

func TestIndependentCheckerAcceptsOurLogs(t *testing.T) {
	logtest.CheckLog(t, rotatedLog(t, auditseal.Options{SegmentSize: 1500}))
	logtest.CheckLog(t, rotatedLog(t, auditseal.Options{SignEachRecord: true}))
	logtest.CheckLog(t, logtest.Build(t, auditseal.Options{SegmentSize: 200_000}, logtest.Events(700)))
}

func TestCannotStart(t *testing.T) {
	if _, err := verify.Folder(t.Context(), t.TempDir(), verify.Options{}); !errors.Is(err, folder.ErrNoLog) {
		t.Errorf("an empty folder gives %v", err)
	}
	if _, err := verify.Folder(t.Context(), logtest.Dir(t), verify.Options{}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("no folder gives %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := verify.FS(ctx, newTestLog(t, 2).files, verify.Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("an ended context gives %v", err)
	}
}
