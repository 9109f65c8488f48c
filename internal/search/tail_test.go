package search_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func tailOf(logs ...search.Source) *search.Tail {
	return &search.Tail{Logs: func() (search.Logs, error) { return logs, nil }, PollInterval: time.Millisecond}
}

func TestTailSeesEachRecordOnce(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 3000})
	next := int64(0)
	tail := tailOf(search.Folder(os.DirFS(dir)))
	tail.Idle = func() error {
		logtest.Append(t, log, logtest.Events(10)...)
		return nil
	}
	for hit, err := range tail.Hits(t.Context()) {
		if err != nil || hit.Seq != next {
			t.Fatalf("got seq %d, %v; want %d", hit.Seq, err, next)
		}
		next++
		if next > 30 {
			return
		}
	}
	t.Errorf("it ended after %d records", next)
}

func TestTailTakesInLateRecordsAndNewLogsUntilIdleFails(t *testing.T) {
	logs, arrived := interleaved(t, rand.New(rand.NewPCG(11, 0)))
	whole, errDone, rounds := arrived[1], errors.New("done"), 0
	arrived[1] = 3
	tail := tailOf()
	tail.Logs = func() (search.Logs, error) { return logs[:min(2+rounds, 3)], nil }
	tail.Idle = func() error {
		arrived[1] = whole
		rounds++
		if rounds == 3 {
			return errDone
		}
		return nil
	}
	var got []string
	var last error
	for hit, err := range tail.Hits(t.Context()) {
		last = err
		if err == nil {
			got = append(got, name(hit))
		}
	}
	slices.Sort(got)
	if n := len(got); n != 93 || len(slices.Compact(got)) != n || !errors.Is(last, errDone) {
		t.Errorf("%d records, and then %v", n, last)
	}
}

func TestTailYieldsNothingOnceItsContextHasEnded(t *testing.T) {
	logs, _ := interleaved(t, rand.New(rand.NewPCG(12, 0)))
	for _, logs := range []search.Logs{logs[:1], logs} {
		ctx, cancel := context.WithCancel(t.Context())
		yielded := 0
		for _, err := range tailOf(logs...).Hits(ctx) {
			if err != nil {
				t.Errorf("%d logs: %v", len(logs), err)
			}
			yielded++
			cancel()
		}
		cancel()
		if yielded != 1 {
			t.Errorf("%d logs: %d results", len(logs), yielded)
		}
	}
}

func TestTailEndsIfALogHasNoExtent(t *testing.T) {
	logs, _ := interleaved(t, rand.New(rand.NewPCG(13, 0)))
	logs[1].Extent = func() (segment.Extent, <-chan struct{}, error) {
		return segment.Extent{}, nil, &segment.DamageError{File: "segment", Cause: "no last record"}
	}
	reports := 0
	for _, err := range tailOf(logs...).Hits(t.Context()) {
		reports++
		if !segment.IsDamage(err) || reports > 1 {
			t.Fatalf("result %d is %v", reports, err)
		}
	}
	if reports == 0 {
		t.Error("it ended without a word")
	}
}

func TestTailWakesWhenTheFirstLogGrows(t *testing.T) {
	logs, arrived := interleaved(t, rand.New(rand.NewPCG(14, 0)))
	arrived[0] = 1
	source, grown := logs[0], make(chan struct{}, 1)
	source.Extent = func() (segment.Extent, <-chan struct{}, error) {
		extent, _, err := logs[0].Extent()
		return extent, grown, err
	}
	tail := tailOf(source)
	tail.PollInterval = time.Hour
	tail.Idle = func() error {
		arrived[0]++
		grown <- struct{}{}
		return nil
	}
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for hit, err := range tail.Hits(ctx) {
		logtest.Check(t, err)
		if hit.Seq == 1 {
			return
		}
	}
	t.Error("it waited for the next poll")
}
