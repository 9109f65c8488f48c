package simulation

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var (
	duration  = flag.Duration("simulate", 0, "try new seeds for this long")
	firstSeed = flag.Uint64("seed", 0, "run only this seed; with -simulate, start from it")
	replay    = flag.String("steps", "", "replay these steps with -seed, and show what happens")
)

// fixedSeeds is how many seeds an ordinary test run tries.
const fixedSeeds = 14

func TestSimulation(t *testing.T) {
	warmUp(t)
	if *replay != "" {
		logger := slog.New(slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{ReplaceAttr: withoutTime}))
		if _, f := run(t, *firstSeed, fixedScript(parseSteps(*replay)), logger); f != nil {
			t.Fatalf("invariant %s: %s", f.invariant, f.message)
		}
		return
	}
	first, began := max(*firstSeed, 1), time.Now()
	more := func(seed uint64) bool { return seed <= fixedSeeds }
	switch {
	case *duration > 0:
		more = func(uint64) bool { return time.Since(began) < *duration }
		if *firstSeed == 0 {
			first = rand.Uint64N(1e9)
		}
	case *firstSeed > 0:
		more = func(seed uint64) bool { return seed == first }
	}
	seed, total, reported := first, 0, map[string]int{}
	for ; more(seed); seed++ {
		steps, f := run(t, seed, randomScript(seed), logtest.Quiet())
		total += len(steps)
		if f == nil {
			continue
		}
		reported[f.kind()]++
		if reported[f.kind()] == 1 {
			report(t, seed, steps, f)
		}
	}
	t.Logf("seeds %d to %d: %d steps in %v", first, seed-1, total, time.Since(began).Round(time.Millisecond))
	for kind, count := range reported {
		t.Logf("%d failed like this: %s", count, kind)
	}
}

// run takes a script's steps until one fails, and returns those that it took.
//
// Timers run on a simulated clock, background work finishes between steps, and the
// seed decides each key and nonce. So only the order of goroutines within one step
// can differ between two runs.
func run(t *testing.T, seed uint64, next script, logger *slog.Logger) (steps []step, f *failure) {
	cryptotest.SetGlobalRandom(t, seed)
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t.Context(), seed, logger)
		defer w.abandonWriter()
		defer func() {
			switch cause := recover().(type) {
			case nil:
			case *failure:
				f = cause
			default:
				f = &failure{"no panic", fmt.Sprintf("%v\n%s", cause, debug.Stack())}
			}
		}()
		w.create()
		for s := next(w); s != nil; s = next(w) {
			steps = append(steps, s)
			logger.Info("STEP " + formatSteps([]step{s}))
			w.take(s)
		}
	})
	return steps, f
}

func report(t *testing.T, seed uint64, steps []step, f *failure) {
	shrunk := shrink(steps, func(fewer []step) bool {
		_, again := run(t, seed, fixedScript(fewer), logtest.Quiet())
		if again == nil || again.invariant != f.invariant {
			return false
		}
		f = again
		return true
	})
	t.Errorf("seed %d breaks invariant %s: %s\nShrunk from %d steps to %d. To replay them:\n"+
		"go test ./internal/testutil/simulation -run TestSimulation -seed %d -steps '%s'",
		seed, f.invariant, f.message, len(steps), len(shrunk), seed, formatSteps(shrunk))
}

var particulars = regexp.MustCompile(`(?s)\S*[0-9=]\S*|hold (one|two)|\n.*`)

// kind is the same for failures that probably have one cause. Only the first is shrunk.
func (f *failure) kind() string {
	message := particulars.ReplaceAllString(f.message, "_")
	return f.invariant + ": " + message[:min(len(message), 100)]
}

// warmUp has the product make its shared zstd encoders and decoders. Their channels
// would otherwise belong to the first run's synctest bubble, where no other run can use them.
func warmUp(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 64 << 10}, logtest.Events(300))
	_, err := verify.Folder(t.Context(), dir, verify.Options{Index: true})
	logtest.Check(t, err)
}

func withoutTime(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
		return slog.Attr{}
	}
	return a
}

func TestShrinkKeepsOnlyTheStepsThatMatter(t *testing.T) {
	steps := parseSteps("roll; hold one tenant=acme; wait; close; roll; wait; prune 1; close")
	shrunk := shrink(steps, func(steps []step) bool {
		has := func(name string) bool { return slices.ContainsFunc(steps, func(s step) bool { return s[0] == name }) }
		return has("hold") && has("prune")
	})
	if got, want := formatSteps(shrunk), "hold one tenant=acme; prune 1"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
