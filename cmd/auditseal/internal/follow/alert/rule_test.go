package alert

import (
	"bytes"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

var voids = Rule{Name: "voids", Match: []string{"action=invoice.void"}, GroupBy: "principal", Count: 3, Window: time.Minute}

func TestFiresOnceForEachEpisode(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	namesake := voided("ana")
	namesake.Tenant = "acme"
	r.send(2, voided("ana"), voided("bo"), namesake)
	r.expect(0, "below the count")
	r.send(1, voided("ana"))
	got := r.expect(1, "at the count")[0]
	if got.Count != 3 || *got.FirstSeq != 1 || *got.LastSeq != 7 || got.Group != "ana" ||
		got.Message != `3 events with principal "ana" within 1m; the last is "invoice.void" by "ana"` {
		t.Errorf("got %+v", got)
	}
	for range 10 {
		r.clock.Advance(50 * time.Second)
		r.send(3, voided("ana"))
	}
	r.expect(1, "while it goes on")
	for range 5 {
		r.clock.Advance(40 * time.Second)
		r.send(1, voided("ana"))
	}
	r.expect(1, "at a trickle")
	r.send(2, voided("ana"))
	r.expect(2, "at a second burst")
	r.clock.Advance(-time.Hour)
	r.send(3, voided("ana"))
	r.expect(3, "after the clock stepped back")
}

func TestARuleWithOrMatchesEitherSide(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, Rule{Name: "either", Match: []string{"action=user.delete OR principal~ANA NOT outcome=unknown"}, GroupBy: "principal"})
	deleted := voided("cy")
	deleted.Action = "user.delete"
	r.send(1, voided("bo"))
	r.expect(0, "for neither side")
	r.send(1, voided("ana"), deleted)
	r.expect(2, "for each side")
}

func TestGoesByWhenEventsHappened(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	send := func(principal string, ages ...int) {
		for _, age := range ages {
			event := voided(principal)
			event.Time = r.clock.Now().Add(-time.Duration(age) * time.Second)
			r.send(1, event)
		}
	}
	send("imported", 3600, 3600, 3600, 3600)
	send("buffered", 600, 400, 200, 0)
	r.expect(0, "old or spread out")
	send("late", 600, 580, 0, 590)
	r.expect(1, "a burst that arrives late and out of order")
	send("ahead", -1e6, -2e6, -3e6)
	r.expect(2, "dated in the future")
}

func TestEpisodesOutliveRestarts(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	file := filepath.Join(r.dir, stateFile)
	stale, err := os.ReadFile(file)
	logtest.Check(t, err)
	r.send(2, voided("ana"))
	r.restart(func() { r.send(1, voided("ana")) })
	r.expect(1, "counted on both sides of a restart")
	r.restart(func() {})
	r.send(3, voided("ana"))
	r.expect(1, "after a restart")
	r.restart(func() { logtest.Check(t, os.WriteFile(file, stale, 0o600)) })
	r.send(3, voided("ana"), voided("bo"))
	r.expect(2, "after a crash that lost the newest state")

	for i, broken := range []string{"{", `{"log":"other"}`, `{"log":"` + r.log.ID() + `","rules":{"00":null}}`} {
		r.restart(func() { logtest.Check(t, os.WriteFile(file, []byte(broken), 0o600)) })
		r.send(3, voided("ana"))
		r.expect(3+i, "starting afresh from "+broken)
	}
}

func TestReplace(t *testing.T) {
	t.Parallel()
	other := voids
	other.Name = "other"
	r := newRig(t, auditseal.Options{}, voids, other)
	r.send(3, voided("ana"))
	r.expect(2, "at first")
	other.Count = 2
	r.Replace(Settings{Rules: []Rule{other, voids, {Name: "denial-spike", Disabled: true}}})
	r.send(3, voided("ana"))
	r.send(100, auditseal.Event{Action: "read", Outcome: auditseal.Denied})
	if got := r.expect(3, "after a reload")[2]; got.Rule != "other" {
		t.Errorf("got %+v", got)
	}
}

func TestAlertsTriggerNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, Rule{Name: "all", Match: []string{"action=*"}, GroupBy: "seq"})
	r.send(1, voided("ana"))
	r.expect(1, "at first")
	r.expect(1, "once the alert was read")
}

func TestFoldedFailuresWeighTheirCount(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	r.send(1, auditseal.Event{Action: "auth.login", Outcome: auditseal.Failure, RemoteAddr: "192.0.2.9", Detail: []slog.Attr{slog.Int("count", 99)}})
	for i, count := range []int64{1, 9} {
		by := engine.Actor{Principal: "anonymous", RemoteAddr: fmt.Sprint("192.0.2.1:", 4000+i)}
		_, err := r.log.Record(t.Context(), by, system.AuthFailed{Count: count})
		logtest.Check(t, err)
	}
	if got := r.expect(1, "after ten failures")[0]; got.Count != 10 || got.Group != "192.0.2.1" {
		t.Errorf("got %+v", got)
	}
}

func TestHiddenValuesStayHidden(t *testing.T) {
	t.Parallel()
	opts := auditseal.Options{Protect: []string{"principal", "remote_addr", "detail.card"}, Digest: []string{"resource"}}
	var rules []Rule
	for _, path := range []string{"principal", "remote_addr", "resource", "detail", "detail.card.holder"} {
		rules = append(rules, Rule{Name: path, Match: []string{"principal=anastasia"}, GroupBy: path, Count: 2})
	}
	r := newRig(t, opts, rules...)
	event := func(address, holder string) auditseal.Event {
		e := voided("anastasia")
		e.RemoteAddr, e.Resource, e.Detail = address, "ledger-"+holder, []slog.Attr{slog.Group("card", "holder", holder)}
		return e
	}
	r.send(1, event("192.0.2.77:1", "Kowalski"), event("192.0.2.78:1", "Lindqvist"))
	r.expect(1, "with only the principal alike")
	r.send(1, event("192.0.2.77:2", "Kowalski"))
	r.expect(len(rules), "with all alike")
	r.Close()
	files := os.DirFS(r.dir)
	segments, _ := fs.Glob(files, "records/*")
	for _, name := range append(segments, stateFile) {
		text, err := fs.ReadFile(files, name)
		logtest.Check(t, err)
		for _, value := range []string{"anastasia", "192.0.2.77", "Kowalski", fmt.Sprintf("%x", [16]byte(keyOf([]byte("192.0.2.77"))))} {
			if bytes.Contains(text, []byte(value)) {
				t.Errorf("%s holds %s", name, value)
			}
		}
	}
}

func TestSendersCannotFloodAlerts(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, voids)
	for n := range 100 {
		r.send(3, voided(fmt.Sprint(n, strings.Repeat("é", 5000))))
	}
	all := r.expect(alertsInPeriod+1, "in a flood")
	if last := all[alertsInPeriod]; !last.Overflow || all[0].Overflow || len(last.Message) > maxMessage {
		t.Errorf("got %+v", last)
	}
	r.clock.Advance(quotaPeriod)
	r.send(3, voided("ana"))
	r.expect(alertsInPeriod+2, "after it")
}

func TestMemoryIsBounded(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{}, Rule{Name: "any", Match: []string{"outcome=success"}, GroupBy: "principal", Count: 3})
	r.Close()
	f := newFollower(r.Watcher)
	defer f.reader.Close()
	r.send(2, voided("ana"))
	many := make([]auditseal.Event, 2*maxGroups)
	for n := range many {
		many[n] = auditseal.Event{Action: fmt.Sprint("a", n), Outcome: auditseal.Success, Principal: fmt.Sprint(n)}
	}
	r.send(1, many...)
	r.send(1, voided("ana"))
	catchUp := func() {
		for more := true; more; {
			var err error
			more, err = f.catchUp()
			logtest.Check(t, err)
		}
	}
	catchUp()
	counted := f.evaluator.counters[f.evaluator.rules[0].id]
	if len(counted.Groups) > maxGroups || len(f.evaluator.kinds) > maxKinds || r.Stats().Raised["any"] != 1 {
		t.Errorf("%d groups, %d kinds, and alerts %v", len(counted.Groups), len(f.evaluator.kinds), r.Stats().Raised)
	}
	var g group
	for n := range int64(1000) {
		g.add(n*7%100, event{seq: n, weight: 1})
	}
	if !g.valid() {
		t.Errorf("the slots are %v", g.Slots)
	}
	r.clock.Advance(time.Hour)
	catchUp()
	f.save()
	if len(counted.Groups) > 0 {
		t.Errorf("%d groups outlast their time", len(counted.Groups))
	}
}

func BenchmarkEvaluate(b *testing.B) {
	for _, outcome := range []auditseal.Outcome{auditseal.Success, auditseal.Denied} {
		b.Run(string(outcome), func(b *testing.B) {
			r := newRig(b, auditseal.Options{})
			r.Close()
			f := newFollower(r.Watcher)
			defer f.reader.Close()
			event := logtest.Event(1)
			event.Outcome = outcome
			r.send(1, event)
			rows, err := f.reader.Read(1)
			logtest.Check(b, err)
			b.ReportAllocs()
			for b.Loop() {
				_, _ = f.evaluator.evaluate(rows[0].Line)
			}
		})
	}
}
