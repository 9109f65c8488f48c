package engine_test

import (
	"context"
	"encoding/hex"
	"errors"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

const smallBudget = 64 << 10

func openInMemory(t *testing.T, out sink.Sink) *auditseal.Log {
	config := withAny(nil, time.Minute, sink.Route{Name: "out", Sink: out})
	config.NoFolder, config.MemoryBudget, config.Drain = true, smallBudget, time.Millisecond
	return open(t, config)
}

// noisyEvent returns an event that takes at least size bytes when compressed, and twice that before.
func noisyEvent(seed byte, size int) auditseal.Event {
	noise := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise) // never fails
	return auditseal.Event{Action: "load", Outcome: auditseal.Success, Detail: []slog.Attr{slog.String("noise", hex.EncodeToString(noise))}}
}

func TestAFullLogHasRoomAsSoonAsItsSinkConfirms(t *testing.T) {
	t.Parallel()
	const size = 2 << 10
	out := new(logtest.Receiver)
	log, release := openInMemory(t, out), make(chan struct{})
	out.Answer(func(ctx context.Context, batch []sink.Message) (int, error) {
		select {
		case <-release:
			return len(batch), nil
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	})
	core, accepted := control.Of(log), 0
	s, err := core.Store()
	for ; err == nil; accepted++ {
		if accepted > 2*smallBudget/size {
			t.Fatalf("%d unconfirmed events were accepted", accepted)
		}
		logtest.Check(t, s.Settle(t.Context()))
		engine.CheckMemoryBudget(core.Engine)
		err = log.Enqueue(t.Context(), noisyEvent(byte(accepted), size))
	}
	s.CompressClosed()
	if held := core.FS().(*disk.Memory).Bytes(); !errors.Is(err, auditseal.ErrNotAvailable) || held <= smallBudget {
		t.Fatalf("with %d bytes in memory, an event gets %v", held, err)
	}

	close(release)
	logtest.Check(t, log.Flush(t.Context()))
	last := logtest.Append(t, log, logtest.Event(1))[0]
	out.HasAll(t, log.ID(), last.Seq+1)
}

func TestConfirmedRecordsNeverCauseARefusal(t *testing.T) {
	t.Parallel()
	log := openInMemory(t, new(logtest.Receiver))
	for n := range byte(3) {
		// The newest segment is never forgotten, and this one exceeds the budget alone.
		logtest.Append(t, log, noisyEvent(n, 2*smallBudget))
		engine.CheckMemoryBudget(control.Of(log).Engine)
	}
}

func TestRecordsThatFitOnceCompressedAreKeptForTheSink(t *testing.T) {
	t.Parallel()
	log := openInMemory(t, new(logtest.Receiver).Answer(logtest.Down))
	s, err := control.Of(log).Store()
	logtest.Check(t, err)
	padded := logtest.Event(0)
	padded.Detail = []slog.Attr{slog.String("padding", strings.Repeat("x", 2*smallBudget))}
	for range 20 {
		logtest.Check(t, errors.Join(log.Enqueue(t.Context(), padded), s.Settle(t.Context())))
		engine.CheckMemoryBudget(control.Of(log).Engine)
	}
	if kept := logtest.WithAction(t, control.Of(log).FS(), padded.Action); len(kept) != 20 {
		t.Errorf("%d of 20 records are kept", len(kept))
	}
}
