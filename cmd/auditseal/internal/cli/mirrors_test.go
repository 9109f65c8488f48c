package cli

import (
	"io"
	"os"
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A stalledFleet has one mirror, which is behind.
type stalledFleet struct {
	control.Fleet
	mirrors search.Logs
}

func (f stalledFleet) Mirrors() search.Logs { return f.mirrors }
func (stalledFleet) SaveMirrors()           {}
func (f stalledFleet) FleetStatus() control.FleetStatus {
	return control.FleetStatus{InTouch: true, Mirrors: []control.MirrorStatus{{Log: f.mirrors[0].Log, Node: "b", NextSeq: 4, Behind: true, Error: "a gap"}}}
}

func TestTheCollectorSaysWhichMirrorIsBehind(t *testing.T) {
	a := &app{console: newConsole(), dir: logtest.Dir(t)}
	log := control.Of(logtest.Open(t, a.dir, auditseal.Options{}))
	other, err := logtest.Mirror(logtest.Build(t, auditseal.Options{}, logtest.Events(3)), a.dir)
	logtest.Check(t, err)
	logs, err := a.logs(os.DirFS(a.dir))
	logtest.Check(t, err)
	if got := a.caveats(t.Context(), logs, "", search.Request{}); len(got) != 1 || got[0].Cause == "" {
		t.Errorf("a writer without a socket: %v", got)
	}

	log.Join(stalledFleet{mirrors: logs[1:]})
	socket, err := rpc.Serve(log)
	logtest.Check(t, err)
	defer func() { logtest.Check(t, socket.Shutdown(t.Context())) }()
	behind := []search.Caveat{{Log: other, Message: "the mirror of node b is behind, at seq 4", Cause: "a gap"}}
	for only, want := range map[string][]search.Caveat{"": behind, other: behind, log.ID(): nil} {
		if got := a.caveats(t.Context(), logs, only, search.Request{}); !slices.Equal(got, want) {
			t.Errorf("a query of %q: %v", only, got)
		}
		exported, err := rpc.Export(t.Context(), rpc.Dial(t.Context(), a.dir), &rpc.ExportRequest{Log: only}, io.Discard)
		logtest.Check(t, err)
		if !slices.Equal(exported.Caveats, want) {
			t.Errorf("an export of %q: %v", only, exported.Caveats)
		}
	}
}
