package collector_test

import (
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestTheArchiveStopsAnOldCopy(t *testing.T) {
	t.Parallel()
	server := archivetest.Start(t)
	settings := "[log]\nsegment_size = \"4KiB\"\n" + server.Section()
	first := collectortest.Start(t, settings)
	logtest.Append(t, control.Wrap[auditseal.Log](first.Log), logtest.Events(10)...)
	first.Stop()
	early, late := logtest.Save(t, os.DirFS(first.Dir)), logtest.Save(t, os.DirFS(first.Dir))
	logtest.Write(t, early, oldcopy.LocationFile, logtest.Read(t, first.Dir, oldcopy.LocationFile))
	second := collectortest.StartIn(t, first.Dir, settings)
	logtest.Append(t, control.Wrap[auditseal.Log](second.Log), logtest.Events(30)...)
	second.Stop()
	server.Put("logs/"+first.Log.ID()+"/checkpoints/00000000000000009999", []byte("junk"))

	loaded, err := config.Load(first.ConfigFile)
	logtest.Check(t, err)
	evidence, err := loaded.Evidence()
	logtest.Check(t, err)
	from := "--from " + archivetest.URL + "/logs/" + first.Log.ID()
	if _, err := auditseal.Open(early, auditseal.Options{Evidence: evidence}); !errors.Is(err, auditseal.ErrOldCopy) || !strings.Contains(err.Error(), from) {
		t.Errorf("Open gives %v", err)
	}
	honest := logtest.Open(t, first.Dir, auditseal.Options{Evidence: evidence})
	logtest.Append(t, honest, logtest.Event(0))

	server.Inject(archivetest.Refuse)
	rig := collectortest.StartIn(t, late, settings)
	const event = `{"action":"invoice.void","outcome":"success","principal":"ana"}`
	logtest.Append(t, control.Wrap[auditseal.Log](rig.Log), logtest.Event(0))
	server.Inject(nil)
	logtest.Eventually(t, "the alert is open", func() bool { return rig.Alerts.Stats().Open[alert.OldCopy] == 1 })
	rig.Want(http.StatusServiceUnavailable, "", "GET /readyz", "")
	if body := rig.Want(http.StatusServiceUnavailable, first.Admin, "POST /v1/events", event).Body; !strings.Contains(string(body), from) {
		t.Errorf("the answer is %s", body)
	}
	if body := rig.Want(http.StatusOK, first.Admin, "GET /v1/status", "").Body; !strings.Contains(string(body), from) {
		t.Errorf("the status is %s", body)
	}
}
