package search_test

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestGroups(t *testing.T) {
	events := logtest.Events(4)
	events[0].Approvers, events[1].Approvers = []string{"x", "y", "x"}, []string{"y"}
	events[0].Tenant, events[3].Resource = "acme", "A-2"
	for i := range events {
		events[i].Time = time.Unix(int64(40*i-50)*60, 0)
		events[i].Detail = []slog.Attr{slog.Int("n", i/3), slog.Group("home", slog.String("city", "Oslo"))}
	}
	source := search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{Protect: []string{"resource", "detail.home"}}, events)))
	for _, c := range []struct {
		search.Grouping
		reveal bool
		want   string
	}{
		{search.Grouping{}, false, "4"},
		{search.Grouping{Path: field.Path{"tenant"}}, false, "none 3, acme 1"},
		{search.Grouping{Path: field.Path{"approvers"}}, false, "none 2, y 2, x 1"},
		{search.Grouping{Path: field.Path{"detail", "n"}, Top: 1}, false, "0 3"},
		{search.Grouping{Bucket: time.Hour}, false, "23:00 2, 00:00 1, 01:00 1"},
		{search.Grouping{Path: field.Path{"resource"}}, false, "[PROTECTED] 4"},
		{search.Grouping{Path: field.Path{"resource"}}, true, "A-2 2, A-0 1, A-1 1"},
		{search.Grouping{Path: field.Path{"detail", "home", "city"}}, false, "[PROTECTED] 4"},
		{search.Grouping{Path: field.Path{"detail", "home", "city"}}, true, "Oslo 4"},
	} {
		request, err := search.NewRequest("action=invoice.void", search.Bounds{}, epoch)
		logtest.Check(t, err)
		request.Reveal = c.reveal
		var got []string
		for group, err := range source.Count(t.Context(), request, c.Grouping) {
			logtest.Check(t, err)
			if group.Absent {
				group.Value = "none"
			} else if c.Bucket > 0 {
				group.Value = group.Start.Format("15:04")
			}
			got = append(got, strings.TrimSpace(fmt.Sprint(group.Value, " ", group.Count)))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%+v gives %q", c, got)
		}
	}
}

func TestCountsStayExactInLittleMemory(t *testing.T) {
	events := slices.Concat(logtest.Events(500), logtest.Events(3))
	source := search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{}, events)))
	counts, top := map[string]int64{}, []string{}
	groupings := []search.Grouping{{Path: field.Path{"resource"}}, {Path: field.Path{"resource"}, Top: 3}}
	for group, err := range source.CountInMemory(t.Context(), search.Request{From: 1}, 4000, groupings...) {
		logtest.Check(t, err)
		if group.Grouping == 1 {
			top = append(top, group.Value)
			continue
		}
		counts[group.Value] += group.Count
		if counts[group.Value] != group.Count {
			t.Errorf("%s came twice", group.Value)
		}
	}
	if len(counts) != 500 || counts["A-1"] != 2 || counts["A-499"] != 1 || !slices.Equal(top, []string{"A-0", "A-1", "A-2"}) {
		t.Errorf("%d groups, and the top is %v", len(counts), top)
	}
}
