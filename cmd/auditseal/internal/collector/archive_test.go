package collector_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnArchiveConflictIsShownAndEnds(t *testing.T) {
	t.Parallel()
	server := archivetest.Start(t)
	rig := collectortest.Start(t, "[log]\nsegment_size = \"4KiB\"\n"+server.Section())
	position := func() archivepos.Position {
		return collectortest.Decode[struct {
			Archive archivepos.Position `json:"archive"`
		}](t, rig.Want(http.StatusOK, rig.Admin, "GET /v1/status", "")).Archive
	}
	wantMetric := func(sample string) {
		t.Helper()
		if text := string(rig.Want(http.StatusOK, rig.Admin, "GET /metrics", "").Body); !strings.Contains(text, "\nauditseal_archive_"+sample+"\n") {
			t.Errorf("no sample %s", sample)
		}
	}
	inTheWay := fmt.Sprintf("logs/%s/frames/%020d", rig.Log.ID(), 0)
	server.Put(inTheWay, []byte("something else"))
	logtest.Append(t, control.Wrap[auditseal.Log](rig.Log), logtest.Events(10)...)
	logtest.Eventually(t, "an alert is raised", func() bool { return len(rig.Find("detail.rule=archive-conflict")) > 0 })
	if p := position(); p.URL != archivetest.URL || p.Through != -1 || !strings.Contains(p.Error, inTheWay) {
		t.Errorf("%+v", p)
	}
	wantMetric("failing 1")
	wantMetric("through_seq -1")
	if err := rig.Log.ForgetArchive(t.Context(), engine.Actor{}); err == nil {
		t.Error("an archive in use was forgotten")
	}
	server.Delete(inTheWay)
	store, _ := rig.Log.Store()
	logtest.Eventually(t, "it catches up", func() bool { return position().Through == store.ClosedBefore()-1 })
	wantMetric("failing 0")
	wantMetric("lag_records 0")
}
