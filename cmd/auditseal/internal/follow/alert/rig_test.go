package alert

import (
	"log/slog"
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A rig is a watched log, on a clock that the test moves.
type rig struct {
	*Watcher
	t        testing.TB
	dir      string
	clock    logtest.Clock
	opts     auditseal.Options
	settings Settings
	public   *auditseal.Log
}

func newRig(t testing.TB, opts auditseal.Options, rules ...Rule) *rig {
	r := &rig{t: t, dir: logtest.Dir(t), opts: opts, settings: Settings{Rules: rules, VerifyInterval: auditseal.Never}}
	r.opts.Now = r.clock.Now
	if opts.NoFolder {
		r.dir = ""
	}
	r.open()
	r.watch()
	return r
}

func (r *rig) open() { r.public = logtest.Open(r.t, r.dir, r.opts) }

func (r *rig) watch() {
	var err error
	r.Watcher, err = Start(control.Of(r.public), r.settings, slog.New(slog.DiscardHandler))
	logtest.Check(r.t, err)
	r.t.Cleanup(r.Close)
}

// restart calls meanwhile with the log open again, and not yet watched.
func (r *rig) restart(meanwhile func()) {
	r.Close()
	logtest.Check(r.t, r.public.Close())
	r.open()
	meanwhile()
	r.watch()
}

func (r *rig) send(n int, events ...auditseal.Event) {
	r.t.Helper()
	_, err := r.public.AppendBatch(r.t.Context(), slices.Repeat(events, n))
	logtest.Check(r.t, err)
}

// alerts returns all that are in the log once the rules have seen it all.
func (r *rig) alerts() (all []system.Alert) {
	r.t.Helper()
	logtest.Eventually(r.t, "the rules have caught up", func() bool { return r.Stats().Lag == 0 })
	logtest.Check(r.t, r.store.Settle(r.t.Context()))
	for hit, err := range r.log.Source().Find(r.t.Context(), search.Request{}) {
		logtest.Check(r.t, err)
		if ends := new(line.Ends); ends.Scan(hit.Line) && system.Is[system.Alert](ends) {
			alert, err := system.Read[system.Alert](hit.Line)
			logtest.Check(r.t, err)
			all = append(all, alert)
		}
	}
	return all
}

func (r *rig) expect(n int, when string) []system.Alert {
	r.t.Helper()
	all := r.alerts()
	if len(all) != n {
		r.t.Fatalf("%s: %d alerts, want %d: %+v", when, len(all), n, all)
	}
	return all
}

func voided(principal string) auditseal.Event {
	return auditseal.Event{Action: "invoice.void", Outcome: auditseal.Success, Principal: principal}
}
