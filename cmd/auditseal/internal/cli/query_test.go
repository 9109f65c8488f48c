package cli

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAScreenfulIsTheNewestOfAllLogs(t *testing.T) {
	var clock logtest.Clock
	a := &app{console: newConsole()}
	var want []string
	for i := range 3 { // the oldest log has none of them
		clock.Advance(time.Hour)
		events := make([]auditseal.Event, 70)
		for n := range events {
			events[n] = auditseal.Event{Action: "pay", Outcome: auditseal.Success, Resource: fmt.Sprint(i, "-", n)}
			want = append(want, events[n].Resource)
		}
		if dir := logtest.Build(t, auditseal.Options{Now: clock.Now}, events); i == 0 {
			a.dir = dir
		} else {
			_, err := logtest.Mirror(dir, a.dir)
			logtest.Check(t, err)
		}
	}
	logs, err := a.logs(os.DirFS(a.dir))
	logtest.Check(t, err)
	request, err := search.NewRequest("action=pay", search.Bounds{}, time.Time{})
	logtest.Check(t, err)
	want = want[len(want)-screenful:]
	for _, request.Reverse = range []bool{false, true} {
		var got []string
		for hit, err := range findFrom(t.Context(), logs, request, new(a.lastScreenful(t.Context(), logs, request))) {
			logtest.Check(t, err)
			got = append(got, jsonx.Value(hit.Line).Get("resource").Text())
		}
		if !slices.Equal(got, want) {
			t.Errorf("reverse %v: %v", request.Reverse, got)
		}
		slices.Reverse(want)
	}
}
