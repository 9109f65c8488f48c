package search_test

import (
	"errors"
	"os"
	"slices"
	"testing"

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
			if got, last, cursor = append(got, seqsOf(page)...), seqsOf(page), page.Next; len(last) == 0 {
				t.Fatal("a cursor led to an empty page")
			} else if cursor == "" {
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
