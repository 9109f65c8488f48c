package search_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// interleaved returns three logs that took turns at 90 events, and how much of each has arrived.
func interleaved(t *testing.T, random *rand.Rand) (logs search.Logs, arrived []int64) {
	clock, arrived := new(logtest.Clock), make([]int64, 3)
	var dirs []string
	var writers []*auditseal.Log
	for range arrived {
		dirs = append(dirs, logtest.Dir(t))
		writers = append(writers, logtest.Open(t, dirs[len(dirs)-1], auditseal.Options{Now: clock.Now, SegmentSize: 4 << 10}))
	}
	for n := range 90 {
		clock.Advance(time.Duration(random.IntN(2)) * time.Millisecond)
		event := logtest.Event(n)
		event.Principal = []string{"ana", "bo"}[n%2]
		logtest.Append(t, writers[random.IntN(len(writers))], event)
	}
	for i, writer := range writers {
		logtest.Check(t, writer.Close())
		source := search.Folder(os.DirFS(dirs[i]))
		whole, _, err := source.Extent()
		logtest.Check(t, err)
		arrived[i] = whole.End
		source.Extent = func() (segment.Extent, <-chan struct{}, error) {
			return segment.Extent{End: min(arrived[i], whole.End), Segment: whole.Segment, Bytes: whole.Bytes}, nil, nil
		}
		logs = append(logs, source)
	}
	return logs, arrived
}

func name(hit search.Hit) string { return fmt.Sprint(string(line.ClockOf(hit.Line)), hit.Log, hit.Seq) }

func TestPagesOfSeveralLogsNeitherSkipNorRepeat(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 0))
	logs, arrived := interleaved(t, random)
	whole := slices.Clone(arrived)
	terms, err := filter.Parse("principal=ana")
	logtest.Check(t, err)
	var want []string
	for hit, err := range logs.Find(t.Context(), search.Request{Filter: terms}) {
		logtest.Check(t, err)
		want = append(want, name(hit))
	}
	if len(want) != 45 || !slices.IsSorted(want) {
		t.Fatalf("not 45 records in the order of their clocks: %v", want)
	}
	for round := range 200 {
		request, late, held := search.Request{Filter: terms, Reverse: round%2 == 1}, round%4 > 1, logs
		copy(arrived, whole)
		if late {
			arrived[2] = 1 + random.Int64N(whole[2])
			if round%8 > 3 {
				held = logs[:2] // the third is not even known yet
			}
		}
		var got []string
		for cursor, pages := "", 0; pages == 0 || cursor != ""; pages++ {
			if pages == 2 {
				held, arrived[2] = logs, whole[2]
			}
			page, err := held.Page(t.Context(), request, cursor, 1+random.IntN(5))
			logtest.Check(t, err)
			for _, hit := range page.Hits {
				got = append(got, name(hit))
			}
			if !late && pages > 0 {
				other := request
				other.Reverse = !other.Reverse
				back, err := held.Page(t.Context(), other, page.Previous, 1)
				if before := got[len(got)-len(page.Hits)-1]; err != nil || name(back.Hits[0]) != before {
					t.Fatalf("round %d: the other direction does not lead to %s: %v", round, before, err)
				}
			}
			cursor = page.Next
		}
		if request.Reverse {
			slices.Reverse(got)
		}
		if late {
			slices.Sort(got)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("round %d: got %d records, or another order:\n%v", round, len(got), got)
		}
	}
}

func TestACursorServesAnyNodeThatHasItsRecords(t *testing.T) {
	logs, arrived := interleaved(t, rand.New(rand.NewPCG(9, 0)))
	newestFirst := search.Request{Reverse: true}
	first, err := logs.Page(t.Context(), newestFirst, "", 4)
	logtest.Check(t, err)
	here, err := logs.Page(t.Context(), newestFirst, first.Next, 4)
	logtest.Check(t, err)
	there, err := search.Logs{logs[2], logs[0], logs[1]}.Page(t.Context(), newestFirst, first.Next, 4)
	if err != nil || here.Next != there.Next {
		t.Errorf("another node goes on to %s, not %s: %v", there.Next, here.Next, err)
	}
	arrived[1] = 2
	if _, err := logs.Page(t.Context(), newestFirst, first.Next, 4); !errors.Is(err, search.ErrBehind) {
		t.Errorf("a node that lacks records gave %v", err)
	}
	for i := range first.Next {
		if _, err := logs.Page(t.Context(), newestFirst, first.Next[:i]+"~"+first.Next[i+1:], 4); !errors.Is(err, search.ErrCursor) {
			t.Fatalf("a damaged cursor gave %v", err)
		}
	}
}

func TestCountsCoverSeveralLogs(t *testing.T) {
	logs, _ := interleaved(t, rand.New(rand.NewPCG(10, 0)))
	got := map[string]int64{}
	for group, err := range logs.Count(t.Context(), search.Request{}, search.Grouping{Path: []string{"principal"}}) {
		logtest.Check(t, err)
		got[group.Value] += group.Count
	}
	if fmt.Sprint(got) != "map[ana:45 auditseal:3 bo:45]" {
		t.Error(got)
	}
}
