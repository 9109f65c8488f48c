//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

type unit string

const (
	perSecond    unit = "events/s"
	milliseconds unit = "ms"
	bytesEach    unit = "bytes/event"
	mebibytes    unit = "MiB"
)

// A row is one kind of work, which its sides do in turns.
type row struct {
	name, work string
	unit       unit
	sides      func(*bench) ([]side, error)
	targets    []target
	turns      int  // in each round, if the work is too short for one
	once       bool // it is not a time, so it needs no rounds
}

// A side does the work once, and fails unless it was really done.
type side struct {
	name    string
	run     func() (sample, error)
	skipped string // why it cannot run
}

func isOurs(name string) bool { return strings.HasPrefix(name, us) }

// A sample is the outcome of one turn. Zero means not measured.
type sample struct {
	value       float64 // in the row's unit
	p50, p99    float64 // in milliseconds
	allocations float64 // for each event
}

// A figure is the median of a side's samples.
type figure struct {
	sample
	name, skipped string
	low, high     float64
}

type result struct {
	row
	figures []figure
}

func (b *bench) measure(r row) (_ result, err error) {
	defer func() {
		for _, end := range slices.Backward(b.afterRow) {
			err = errors.Join(err, end())
		}
		b.afterRow = nil
	}()
	sides, err := r.sides(b)
	if err != nil {
		return result{}, err
	}
	turns := b.rounds * max(r.turns, 1)
	if r.once {
		turns = 1
	}
	samples := make([][]sample, len(sides))
	for turn := range turns {
		for offset := range sides {
			i := (turn + offset) % len(sides) // nobody always goes first
			if !b.peers && !isOurs(sides[i].name) {
				sides[i].skipped = "-peers=false"
			}
			if sides[i].skipped != "" {
				continue
			}
			b.turnName = fmt.Sprintf("%s.%d.%d", r.name, i, turn+1)
			s, err := b.takeTurn(sides[i])
			if err != nil {
				return result{}, fmt.Errorf("%s: %w", sides[i].name, err)
			}
			samples[i] = append(samples[i], s)
			if turn%max(r.turns, 1) == 0 {
				fmt.Fprintf(b.progress, "%s: %s: %s %s\n", r.name, sides[i].name, number(s.value), r.unit)
			}
		}
	}
	measured := result{row: r}
	for i, s := range sides {
		measured.figures = append(measured.figures, summarize(s, samples[i]))
	}
	return measured, nil
}

func (b *bench) takeTurn(s side) (sample, error) {
	if err := b.ctx.Err(); err != nil {
		return sample{}, err
	}
	if err := emptyFolder(b.scratch()); err != nil {
		return sample{}, err
	}
	if err := b.settle(); err != nil {
		return sample{}, err
	}
	return s.run()
}

func summarize(s side, samples []sample) figure {
	f := figure{name: s.name, skipped: s.skipped}
	if len(samples) == 0 {
		return f
	}
	var values, p50s, p99s, counts []float64
	for _, s := range samples {
		values, counts = append(values, s.value), append(counts, s.allocations)
		p50s, p99s = append(p50s, s.p50), append(p99s, s.p99)
	}
	f.sample = sample{median(values), median(p50s), median(p99s), median(counts)}
	f.low, f.high = slices.Min(values), slices.Max(values)
	return f
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func inMilliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// A job is timed work. It returns how long each of its calls waited, if it knows.
type job func() ([]time.Duration, error)

// rate times a job of so many events.
func rate(events int, work job) (sample, error) {
	runtime.GC() // so that nobody collects another's garbage
	start := time.Now()
	waits, err := work()
	s := sample{value: float64(events) / time.Since(start).Seconds()}
	if len(waits) > 0 {
		slices.Sort(waits)
		s.p50, s.p99 = inMilliseconds(waits[len(waits)/2]), inMilliseconds(waits[len(waits)*99/100])
	}
	return s, err
}

// ownRate is rate for our code in this process, which can be profiled and have
// its allocations counted.
func (b *bench) ownRate(events int, work job) (sample, error) {
	var before, after runtime.MemStats
	if b.profiles != "" {
		file, err := os.Create(filepath.Join(b.profiles, b.turnName+".prof"))
		if err != nil {
			return sample{}, err
		}
		defer file.Close()
		runtime.GC() // keeps most of the collection in rate out of the profile
		if err := pprof.StartCPUProfile(file); err != nil {
			return sample{}, err
		}
		defer pprof.StopCPUProfile()
	}
	runtime.ReadMemStats(&before)
	s, err := rate(events, work)
	runtime.ReadMemStats(&after)
	s.allocations = float64(after.Mallocs-before.Mallocs) / float64(events)
	return s, err
}

// drive shares n calls equally among writers, each of which waits for its last
// call before it makes the next.
func drive(writers, n int, call func(writer, i int) error) ([]time.Duration, error) {
	waits := make([]time.Duration, n)
	var group errgroup.Group
	for writer := range writers {
		group.Go(func() error {
			for i := writer; i < n; i += writers {
				start := time.Now()
				if err := call(writer, i); err != nil {
					return err
				}
				waits[i] = time.Since(start)
			}
			return nil
		})
	}
	return waits, group.Wait()
}

func expect(what string, got, want int) error {
	if got != want {
		return fmt.Errorf("found %d %s, and expected %d", got, what, want)
	}
	return nil
}
