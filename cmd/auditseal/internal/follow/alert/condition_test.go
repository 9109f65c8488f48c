package alert

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/httpsink"
)

func TestConditions(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, Rule{Name: WitnessConflict, Disabled: true})
	raise := func() { r.Raise(SenderUnverified, "keeper\xff", "bad line: password=hunter2") }
	raise()
	raise()
	r.Raise(WitnessConflict, "w", "disabled")
	if got := r.expect(1, "raised twice")[0]; got.Subject != `keeper\xff` || strings.Contains(got.Message, "hunter2") {
		t.Errorf("got %+v", got)
	}
	r.restart(func() {})
	raise()
	r.expect(1, "after a restart")
	if open := ReadEpisodes(os.DirFS(r.dir)); len(open) != 1 || open[0] != (Episode{SenderUnverified, `keeper\xff`}) {
		t.Errorf("the folder tells of %v", open)
	}
	r.Clear(SenderUnverified, "keeper\xff")
	raise()
	r.expect(2, "after it was cleared")
	r.clock.Advance(2 * conditionTimeout)
	raise()
	r.expect(3, "after it lapsed")
	for n := range 500 {
		r.Raise(SenderUnverified, fmt.Sprint(n), "bad line")
		r.Clear(SenderUnverified, fmt.Sprint(n-1))
	}
	r.expect(3+alertsInPeriod, "in a flood")
}

func TestWitnessConflict(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	for i, step := range []struct {
		conflict     string
		open, alerts int
	}{{"it holds a larger tree", 1, 1}, {"it holds a larger tree", 1, 1}, {"", 0, 1}, {"it holds another tree", 1, 2}} {
		r.restart(func() {})
		r.Close()
		logtest.Check(t, witnesspos.SaveStatus(r.log.Folder(), witnesspos.Status{Name: "w", Key: "w+0a0b0c0d+key", Conflict: step.conflict}))
		f := newFollower(r.Watcher)
		f.watchWitnesses()
		f.save()
		r.watch()
		r.expect(step.alerts, fmt.Sprint("at step ", i))
		if r.Stats().Open[WitnessConflict] != step.open {
			t.Errorf("at step %d: %v", i, r.Stats().Open)
		}
	}
}

func TestSubjectsAreBounded(t *testing.T) {
	c := condition{Subjects: map[string]instant{}}
	for n := range instant(2 * maxSubjects) {
		if c.raise(fmt.Sprint(n), n*micros(time.Minute)) != granted || len(c.Subjects) > maxSubjects {
			t.Fatalf("subject %d: %d are open", n, len(c.Subjects))
		}
	}
}

// webhook returns a route to a local server.
func webhook(t *testing.T, name, match string, handler http.HandlerFunc) sink.Route {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	out, err := httpsink.New(httpsink.Options{URL: server.URL, Token: "test-token"})
	logtest.Check(t, err)
	return sink.Route{Name: name, Sink: out, Match: match}
}

func TestWebhookTellsOfASinkBehind(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	down.Store(true)
	posted := make(chan string, 10)
	r := newRig(t, auditseal.Options{Sinks: []sink.Route{
		webhook(t, "siem", "", func(w http.ResponseWriter, _ *http.Request) {
			if down.Load() {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		}),
		webhook(t, "pager", "action=auditseal.alert", func(_ http.ResponseWriter, request *http.Request) {
			body, _ := io.ReadAll(request.Body)
			posted <- string(body)
		}),
	}})
	r.Close()
	f := newFollower(r.Watcher)
	r.send(3, voided("ana"))
	look := func(after time.Duration) (raised int64, open int) {
		logtest.Eventually(t, "the sinks that work have caught up", func() bool {
			return !slices.ContainsFunc(r.log.Sinks(), func(s sink.Status) bool { return s.Lag > 0 && (s.Name == "pager" || !down.Load()) })
		})
		r.clock.Advance(after)
		f.watchSinks()
		logtest.Check(t, r.store.Settle(t.Context()))
		return r.Stats().Raised[SinkBehind], r.Stats().Open[SinkBehind]
	}
	for i, want := range []int64{0, 0, 1, 1} {
		if raised, open := look(3 * time.Minute); raised != want || int64(open) != want {
			t.Fatalf("at look %d: %d raised and %d open, want %d", i, raised, open, want)
		}
	}
	if body := <-posted; strings.Count(body, `"seq":`) != 1 || !strings.Contains(body, `"subject":"siem"`) || len(posted) > 0 {
		t.Errorf("the webhook got %s", body)
	}
	down.Store(false)
	if raised, open := look(time.Hour); raised != 1 || open != 0 {
		t.Errorf("after it caught up: %d raised and %d open", raised, open)
	}
}

func TestWithoutAFolder(t *testing.T) {
	t.Parallel()
	var told atomic.Bool
	route := webhook(t, "all", "", func(_ http.ResponseWriter, request *http.Request) {
		if body, _ := io.ReadAll(request.Body); strings.Contains(string(body), `"rule":"voids"`) {
			told.Store(true)
		}
	})
	r := newRig(t, auditseal.Options{NoFolder: true, Sinks: []sink.Route{route}}, voids)
	r.send(3, voided("ana"))
	logtest.Eventually(t, "the alert arrives", told.Load)
	if _, err := r.Verify(t.Context()); !errors.Is(err, ErrNoFolder) {
		t.Errorf("got %v", err)
	}
}
