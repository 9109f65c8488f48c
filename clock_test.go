package auditseal_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestClockMayStandStillAndJump(t *testing.T) {
	dir, clock := logtest.Dir(t), new(logtest.Clock)
	var moments []time.Time
	for _, jump := range []time.Duration{0, -time.Hour, 10 * 365 * 24 * time.Hour, -9 * 365 * 24 * time.Hour} {
		clock.Advance(jump)
		moments = append(moments, clock.Now())
		log := logtest.Open(t, dir, auditseal.Options{Now: clock.Now})
		logtest.Append(t, log, logtest.Events(20)...)
		logtest.Check(t, log.Close())
	}
	logtest.Intact(t, dir) // which requires a rising hlc
	for _, moment := range moments {
		request, err := search.NewRequest("principal=ana", search.Bounds{}, moment)
		logtest.Check(t, err)
		request.Happened = search.Period{Since: moment, Until: moment}
		found := 0
		for _, err := range search.Folder(os.DirFS(dir)).Find(t.Context(), request) {
			logtest.Check(t, err)
			found++
		}
		if found != 20 {
			t.Errorf("%d events at %v, want 20", found, moment)
		}
	}
}

func TestObserveClock(t *testing.T) {
	dir, clock := logtest.Dir(t), new(logtest.Clock)
	log := logtest.Open(t, dir, auditseal.Options{Now: clock.Now})
	soon := clock.Now().Add(30 * time.Second).UnixMilli()
	logtest.Check(t, log.ObserveClock(fmt.Sprintf("%d.999999", soon)))
	logtest.Check(t, log.ObserveClock("1.1"))
	for _, refused := range []string{"", "noon", fmt.Sprintf("%d.0", soon+60_000)} {
		if log.ObserveClock(refused) == nil {
			t.Errorf("%q is accepted", refused)
		}
	}
	logtest.Append(t, log, logtest.Event(0))
	if got, want := logtest.Records(t, os.DirFS(dir))[1].HLC, fmt.Sprintf("%d.000000", soon+1); got != want {
		t.Errorf("the hlc is %s, want %s", got, want)
	}
}

func TestAgeRollsAndRotatesAcrossRestarts(t *testing.T) {
	for _, c := range []struct {
		opts              auditseal.Options
		segments, version int
	}{
		{auditseal.Options{}, 2, 2},
		{auditseal.Options{RotateKey: auditseal.Never}, 2, 1},
		{auditseal.Options{SegmentAge: auditseal.Never}, 1, 2},
	} {
		dir, clock, version := logtest.Dir(t), new(logtest.Clock), 0
		c.opts.Now = clock.Now
		for range 3 {
			log := logtest.Open(t, dir, c.opts)
			logtest.Append(t, log, logtest.Event(0))
			version = log.Stats().KeyVersion
			logtest.Check(t, log.Close())
			clock.Advance(13 * time.Hour)
		}
		logtest.Intact(t, dir)
		if segments := logtest.Segments(t, os.DirFS(dir)); len(segments) != c.segments || version != c.version {
			t.Errorf("segments %+v and key %d, want %d and %d", segments, version, c.segments, c.version)
		}
	}
}
