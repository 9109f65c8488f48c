package engine_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/verify"
)

func open(t *testing.T, config engine.Config) *auditseal.Log {
	t.Helper()
	config.Store.Now, config.Store.Logger = time.Now, logtest.Quiet()
	core, err := control.Open("", config, retention.Rules{})
	logtest.Check(t, err)
	t.Cleanup(func() { _ = core.Close() }) // a test that cares closes it itself
	return control.Wrap[auditseal.Log](core)
}

func withAny(files disk.FS, timeout time.Duration, routes ...sink.Route) engine.Config {
	return engine.Config{Files: files, Sinks: routes, Policy: delivery.Policy{Any: true, Timeout: timeout}, Drain: timeout}
}

func everything(string, string) bool { return true }

func verifyLines(t *testing.T, lines []byte, opts verify.Options) {
	t.Helper()
	report, err := verify.Lines(t.Context(), bytes.NewReader(lines), "captured", opts)
	logtest.Check(t, err)
	if report.Verdict != verify.Intact {
		t.Errorf("the lines are %s: %v", report.Verdict, report.Findings)
	}
}

func TestASinkStandsInForTheDisk(t *testing.T) {
	t.Parallel()
	files, siem, journal := faultfs.New(1), new(logtest.Receiver), &logtest.Receiver{Silent: true}
	log := open(t, withAny(files, time.Minute, sink.Route{Name: "siem", Sink: siem}, sink.Route{Name: "journal", Sink: journal}))
	before := logtest.Append(t, log, logtest.Events(2)...)

	files.Inject(everything)
	aside := logtest.Append(t, log, logtest.Events(5)...)
	side := aside[0].Log
	siem.HasAll(t, side, 6)
	logtest.Check(t, errors.Join(log.Ready(t.Context()), log.Enqueue(t.Context(), logtest.Event(5)), log.Flush(t.Context())))
	siem.HasAll(t, side, 7)

	files.Inject(nil)
	logtest.Eventually(t, "the episode is recorded", func() bool { return bytes.Contains(siem.Captured(), []byte("auditseal.sidelog.closed")) })
	after := logtest.Append(t, log, logtest.Event(6))
	logtest.Check(t, log.Close())
	if side == log.ID() || before[0].Log != log.ID() || after[0].Log != log.ID() {
		t.Errorf("receipts of %s, %s and %s", before[0].Log, side, after[0].Log)
	}
	journal.HasAll(t, side, 7)
	journal.HasAll(t, log.ID(), log.Stats().Size)

	folder := files.Snapshot()
	logtest.Verify(t, folder, verify.Options{}, verify.Intact)
	episode, err := system.Read[system.SideLog](logtest.WithAction(t, folder, "auditseal.sidelog.closed")[0].Line)
	logtest.Check(t, err)
	last := slices.IndexFunc(siem.Messages(), func(m sink.Message) bool { return m.Record.Log == side && m.Record.Seq == 6 })
	if episode.Log != side || episode.Count != 7 || episode.LastHash != siem.Messages()[last].Hash {
		t.Errorf("the episode: %+v", episode)
	}
	verifyLines(t, siem.Captured(), verify.Options{Key: folder["log.pub"].Data})
	verifyLines(t, folder[episode.File].Data, verify.Options{Key: folder["log.pub"].Data})
	if lines := bytes.Count(folder[episode.File].Data, []byte("\n")); lines != 7 {
		t.Errorf("the copy has %d lines", lines)
	}
}

func TestEveryReceiptHoldsWhileTheDiskComesAndGoes(t *testing.T) {
	t.Parallel()
	files, siem := faultfs.New(2), new(logtest.Receiver)
	log := open(t, withAny(files, time.Minute, sink.Route{Name: "siem", Sink: siem}))
	operations := 0
	files.Inject(func(string, string) bool { operations++; return operations%40 < 4 })
	var mu sync.Mutex
	var receipts []auditseal.Receipt
	var writers sync.WaitGroup
	for range 8 {
		writers.Go(func() {
			for n, logs := 0, map[string]bool{}; len(logs) < 3; n++ {
				receipt, err := log.Append(t.Context(), logtest.Event(n))
				if err != nil {
					t.Error(err)
					return
				}
				mu.Lock()
				receipts, logs[receipt.Log] = append(receipts, receipt), true
				mu.Unlock()
			}
		})
	}
	writers.Wait()
	files.Inject(nil)
	logtest.Check(t, log.Close())
	held := map[string]string{}
	for _, m := range siem.Messages() {
		place := fmt.Sprint(m.Record.Log, " ", m.Record.Seq)
		if hash, seen := held[place]; seen && hash != m.Hash.String() {
			t.Fatalf("%s names two records", place)
		}
		held[place] = m.Hash.String()
	}
	for _, r := range receipts {
		if held[fmt.Sprint(r.Log, " ", r.Seq)] != r.Hash.String() {
			t.Fatalf("the sink lacks %+v", r)
		}
	}
}

func TestWithNeitherDiskNorSinkWritesFail(t *testing.T) {
	t.Parallel()
	files, siem := faultfs.New(3), new(logtest.Receiver).Answer(logtest.Down)
	log := open(t, withAny(files, 400*time.Millisecond, sink.Route{Name: "siem", Sink: siem},
		sink.Route{Name: "denials", Sink: new(logtest.Receiver), Match: "outcome=denied"}))
	logtest.Check(t, log.Ready(t.Context()))
	files.Inject(everything)
	if _, err := log.Append(t.Context(), logtest.Event(0)); !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("Append: %v", err)
	}
	if err := log.Ready(t.Context()); !errors.Is(err, auditseal.ErrNotAvailable) || !strings.Contains(err.Error(), "injected") || !strings.Contains(err.Error(), "siem") {
		t.Errorf("Ready: %v", err)
	}
}

// A hangingFS has files whose Sync waits while gate is locked.
type hangingFS struct {
	disk.FS
	gate sync.RWMutex
}

type hangingFile struct {
	disk.File
	gate *sync.RWMutex
}

func (h *hangingFS) OpenWrite(name string) (disk.File, error) {
	file, err := h.FS.OpenWrite(name)
	return hangingFile{file, &h.gate}, err
}

func (f hangingFile) Sync() error {
	f.gate.RLock()
	defer f.gate.RUnlock()
	return f.File.Sync()
}

func TestADiskThatHangs(t *testing.T) {
	t.Parallel()
	alone, aided := &hangingFS{FS: faultfs.New(4)}, &hangingFS{FS: faultfs.New(5)}
	log := open(t, engine.Config{Files: alone, Policy: delivery.Policy{Timeout: 50 * time.Millisecond}})
	alone.gate.Lock()
	_, err := log.Append(context.Background(), logtest.Event(0))
	logtest.Eventually(t, "the log is not ready", func() bool { return errors.Is(log.Ready(t.Context()), auditseal.ErrNotAvailable) })
	alone.gate.Unlock()
	if !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("Append: %v", err)
	}
	logtest.Eventually(t, "the log is ready", func() bool { return log.Ready(t.Context()) == nil })

	log = open(t, withAny(aided, 2*time.Second, sink.Route{Name: "siem", Sink: new(logtest.Receiver)}))
	aided.gate.Lock()
	defer aided.gate.Unlock()
	if receipt := logtest.Append(t, log, logtest.Event(0))[0]; receipt.Log == log.ID() {
		t.Errorf("a receipt from a disk that hangs: %+v", receipt)
	}
}

func TestReadyAloneFindsThatTheDiskIsBack(t *testing.T) {
	t.Parallel()
	files := faultfs.New(6)
	log := open(t, engine.Config{Files: files, Policy: delivery.Policy{Timeout: time.Minute}})
	files.Inject(func(op, name string) bool { return op == "write" && strings.HasPrefix(name, "records/") })
	if _, err := log.Append(t.Context(), logtest.Event(0)); err == nil || !errors.Is(log.Ready(t.Context()), auditseal.ErrNotAvailable) {
		t.Fatalf("Append gave %v, and Ready %v", err, log.Ready(t.Context()))
	}
	files.Inject(nil)
	logtest.Eventually(t, "the log is ready", func() bool { return log.Ready(t.Context()) == nil })
	logtest.Check(t, log.Close())
	if resumed := logtest.WithAction(t, files.Snapshot(), "auditseal.writing.resumed"); len(resumed) != 1 {
		t.Errorf("%d records of the outage", len(resumed))
	}
}

func TestEachStartWithoutAFolderVerifiesUnderOneKey(t *testing.T) {
	t.Parallel()
	identity, err := keys.NewIdentity("payments")
	logtest.Check(t, err)
	out, ids := new(logtest.Receiver), map[string]bool{}
	for range 2 {
		log := logtest.Open(t, "", auditseal.Options{NoFolder: true, IdentityKey: identity.Secret(), Sinks: []sink.Route{{Name: "out", Sink: out}},
			Delivery: auditseal.Delivery{Timeout: time.Minute}})
		logtest.Append(t, log, logtest.Events(3)...)
		out.HasAll(t, log.ID(), 4)
		_, err := log.RotateKey(t.Context())
		logtest.Check(t, errors.Join(err, log.Enqueue(t.Context(), logtest.Event(3)), log.Close()))
		out.HasAll(t, log.ID(), 6)
		ids[log.ID()] = true
	}
	if len(ids) != 2 {
		t.Errorf("ids: %v", ids)
	}
	verifyLines(t, out.Captured(), verify.Options{Key: []byte(identity.VerifierKey())})
}

func TestMemoryStaysBoundedWithoutAFolder(t *testing.T) {
	t.Parallel()
	const budget = 256 << 10
	out, late := new(logtest.Receiver), new(logtest.Receiver).Answer(logtest.Down)
	config := withAny(nil, time.Minute, sink.Route{Name: "out", Sink: out}, sink.Route{Name: "late", Sink: late, Match: "outcome=success"})
	config.NoFolder, config.MemoryBudget, config.Drain = true, budget, time.Millisecond
	log := open(t, config)
	event := func() auditseal.Event {
		var noise strings.Builder
		for range 200 {
			noise.WriteString(rand.Text())
		}
		return auditseal.Event{Action: "load", Outcome: auditseal.Success, Detail: []slog.Attr{slog.String("noise", noise.String())}}
	}
	for range 300 {
		logtest.Append(t, log, event())
	}
	files := control.Of(log).FS()
	logtest.Eventually(t, "memory is within the budget", func() bool { return files.(*disk.Memory).Bytes() <= budget })
	if _, err := fs.Stat(files, "records/00000000000000000000.jsonl.zst"); err == nil {
		t.Error("nothing was forgotten")
	}
	late.Answer(nil)
	logtest.Eventually(t, "the loss is recorded", func() bool { return bytes.Contains(out.Captured(), []byte(`"sink":"late"`)) })

	out.Answer(logtest.Down)
	logtest.Eventually(t, "events are refused", func() bool { return errors.Is(log.Enqueue(t.Context(), event()), store.ErrNotAvailable) })
	if err := log.Close(); !errors.Is(err, auditseal.ErrFailed) {
		t.Errorf("closing with unconfirmed records gave %v", err)
	}
}
