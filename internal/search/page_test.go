package search_test

import (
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

func seqsOf(page search.Page) (seqs []int64) {
	for _, hit := range page.Hits {
		seqs = append(seqs, hit.Seq)
	}
	return seqs
}

func TestPagingWhileTheLogGrowsAndRolls(t *testing.T) {
	for _, reverse := range []bool{false, true} {
		dir := logtest.Dir(t)
		log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 4000})
		var want, got, last []int64
		grow := func(n int) {
			receipts, err := log.AppendBatch(t.Context(), logtest.Events(n))
			logtest.Check(t, err)
			for _, receipt := range receipts {
				if !reverse || got == nil {
					want = append(want, receipt.Seq)
				}
			}
		}
		grow(40)
		source := search.Folder(os.DirFS(dir))
		request, err := search.NewRequest("principal=ana", search.Bounds{}, epoch)
		logtest.Check(t, err)
		request.Reverse = reverse
		for cursor := ""; ; grow(3) {
			page, err := source.Page(t.Context(), request, cursor, 8)
			logtest.Check(t, errors.Join(err, page.Damage))
			if back := request; last != nil {
				back.Reverse = !reverse
				before, err := source.Page(t.Context(), back, page.Previous, 8)
				slices.Reverse(last)
				if err != nil || !slices.Equal(seqsOf(before), last) {
					t.Fatalf("the page before is %v, %v; want %v", seqsOf(before), err, last)
				}
			}
			last, cursor = seqsOf(page), page.Next
			got = append(got, last...)
			if len(last) == 0 {
				t.Fatal("a cursor led to an empty page")
			}
			if cursor == "" {
				break
			}
		}
		if reverse {
			slices.Reverse(want)
		}
		if !slices.Equal(got, want) {
			t.Errorf("reverse %t: got %v, want %v", reverse, got, want)
		}
	}
}

func TestUnusableCursors(t *testing.T) {
	files, _ := unevenLog(t)
	source, other := search.Folder(files), search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{}, logtest.Events(9))))
	first, err := source.Page(t.Context(), search.Request{}, "", 2)
	logtest.Check(t, err)
	for _, cursor := range []string{"?", "AQ", first.Next[1:], first.Next + "A", first.Next} {
		if _, err := other.Page(t.Context(), search.Request{}, cursor, 2); !errors.Is(err, search.ErrCursor) {
			t.Errorf("%q gives %v", cursor, err)
		}
	}
	if page, err := source.Page(t.Context(), search.Request{Reverse: true}, first.Previous, 2); err != nil || page.Hits != nil {
		t.Errorf("before the first record are %v, %v", seqsOf(page), err)
	}
	delete(files, logtest.Segments(t, files)[0].Name())
	for cursor, reverse := range map[string]bool{first.Previous: false, first.Next: true} {
		_, err := source.Page(t.Context(), search.Request{Reverse: reverse}, cursor, 2)
		if _, pruned := errors.AsType[*segment.PrunedError](err); !pruned {
			t.Errorf("reverse %t: got %v", reverse, err)
		}
	}
}

func TestCursorsOfOtherLogsAreRefused(t *testing.T) {
	logs, _ := interleaved(t, rand.New(rand.NewPCG(15, 0)))
	first, err := logs[:2].Page(t.Context(), search.Request{}, "", 2)
	logtest.Check(t, err)
	if _, err := logs[2:].Page(t.Context(), search.Request{}, first.Next, 2); !errors.Is(err, search.ErrCursor) {
		t.Errorf("a cursor that knows none of the logs gives %v", err)
	}
	if _, err := logs[0].Page(t.Context(), search.Request{}, first.Next, 2); !errors.Is(err, search.ErrCursor) {
		t.Errorf("a cursor for two logs, given to a reader of one, gives %v", err)
	}
}

func TestCursorsBeyondTheEnd(t *testing.T) {
	logs, arrived := interleaved(t, rand.New(rand.NewPCG(16, 0)))
	alone, err := logs[0].Page(t.Context(), search.Request{}, "", 10)
	logtest.Check(t, err)
	merged, err := logs.Page(t.Context(), search.Request{}, "", 60)
	logtest.Check(t, err)
	arrived[1] = 2
	if page, err := logs.Page(t.Context(), search.Request{}, merged.Next, 2); err != nil || len(page.Hits) != 2 {
		t.Errorf("forwards, with a mirror that is behind: %v, %v", seqsOf(page), err)
	}
	arrived[0] = 2
	for _, r := range []search.Request{{}, {Reverse: true}} {
		for _, logs := range []search.Logs{logs[:1], logs} {
			for cursor, want := range map[string]error{alone.Next: search.ErrCursor, merged.Next: search.ErrBehind} {
				if _, err := logs.Page(t.Context(), r, cursor, 2); !errors.Is(err, want) {
					t.Errorf("%d logs, reverse %t: got %v, want %v", len(logs), r.Reverse, err, want)
				}
			}
		}
	}
}

func TestPrunedRecordsInOneOfSeveralLogs(t *testing.T) {
	files, _ := unevenLog(t)
	segments := logtest.Segments(t, files)
	// The clocks of the second log's records come after all of the first's.
	later := auditseal.Options{Now: func() time.Time { return time.Now().Add(time.Hour) }}
	logs := search.Logs{search.Folder(files), search.Folder(os.DirFS(logtest.Build(t, later, logtest.Events(9))))}
	page := func(reverse bool, cursor string, limit int) search.Page {
		t.Helper()
		page, err := logs.Page(t.Context(), search.Request{Reverse: reverse}, cursor, limit)
		logtest.Check(t, err)
		return page
	}
	all := page(false, "", 1000).Hits
	downToSecondSegment := page(true, "", len(all)-int(segments[1].First)).Next
	var atStart search.Position
	atStart.Set(logs[0].Log, 0)

	delete(files, segments[0].Name())
	for cursor, reverse := range map[string]bool{atStart.String(): false, downToSecondSegment: true} {
		_, err := logs.Page(t.Context(), search.Request{Reverse: reverse}, cursor, 2)
		if _, pruned := errors.AsType[*segment.PrunedError](err); !pruned {
			t.Errorf("reverse %t: got %v", reverse, err)
		}
	}

	// Turning round where the pruned log starts misses nothing, so it is no error.
	var turned search.Position
	turned.Set(logs[0].Log, segments[1].First)
	turned.Set(logs[1].Log, 3)
	if got := seqsOf(page(true, turned.String(), 5)); !slices.Equal(got, []int64{2, 1, 0}) {
		t.Errorf("going back gives %v", got)
	}
	if got := page(false, page(false, "", 2).Previous, 1).Hits; got[0].Seq != segments[1].First {
		t.Errorf("the first page starts at seq %d", got[0].Seq)
	}
}

func TestPagesKeepToTheRequestsSeqsWithEitherKindOfCursor(t *testing.T) {
	files, _ := unevenLog(t)
	logs := search.Logs{search.Folder(files)}
	first, err := logs.Page(t.Context(), search.Request{}, "", 10)
	logtest.Check(t, err)
	var position search.Position
	position.Set(logs[0].Log, 10)
	for _, cursor := range []string{first.Next, position.String()} {
		for reverse, want := range map[bool][]int64{false: {10, 11}, true: {9, 8}} {
			page, err := logs.Page(t.Context(), search.Request{From: 8, Before: 12, Reverse: reverse}, cursor, 5)
			if err != nil || !slices.Equal(seqsOf(page), want) {
				t.Errorf("%s, reverse %t: %v, %v", cursor, reverse, seqsOf(page), err)
			}
		}
	}
}

// Clients keep cursors, so these two must always mean what they mean here.
func TestBothKindsOfCursorStayReadable(t *testing.T) {
	logs := search.Logs{{Log: "audit-a"}, {Log: "audit-b"}}
	for cursor, want := range map[string][2]int64{"AQAAAAAAAAEs5BIFNRIG": {300, 0}, "ArlgDvu8sxl_keSsAgBkCztksRGZmwcCkMjGpg": {300, 7}} {
		position, err := logs.ParsePosition(cursor)
		if got := [2]int64{position.Next("audit-a"), position.Next("audit-b")}; err != nil || got != want {
			t.Errorf("%s gives %v, %v", cursor, got, err)
		}
	}
}
