package collector_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAScheduledBackupFailsAloudAndCatchesUp(t *testing.T) {
	t.Parallel()
	to := t.TempDir()
	logtest.Write(t, to, "in-the-way", nil)
	rig := collectortest.Start(t, fmt.Sprintf("[backup]\nto = %q\nevery = \"50ms\"\n", to))
	defer rig.Stop()
	status := func() backups.Status {
		return collectortest.Decode[struct {
			Backup backups.Status `json:"backup"`
		}](t, rig.Want(http.StatusOK, rig.Admin, "GET /v1/status", "")).Backup
	}
	hasMetric := func(sample string) bool {
		return strings.Contains(string(rig.Want(http.StatusOK, rig.Admin, "GET /metrics", "").Body), "\nauditseal_backup_"+sample)
	}
	logtest.Eventually(t, "an alert is raised", func() bool { return len(rig.Find("detail.rule=backup-failing")) > 0 })
	if s := status(); s.AgeSeconds != nil || !strings.Contains(s.Error, "in-the-way") || !hasMetric("failing 1") || hasMetric("age_seconds") {
		t.Errorf("%+v", s)
	}
	logtest.Check(t, os.Remove(filepath.Join(to, "in-the-way")))
	last := logtest.Append(t, control.Wrap[auditseal.Log](rig.Log), logtest.Events(10)...)[9]
	logtest.Eventually(t, "it catches up", func() bool { return status().ThroughSeq >= last.Seq })
	if s := status(); s.AgeSeconds == nil || s.Error != "" || !hasMetric("failing 0") || !hasMetric("age_seconds") {
		t.Errorf("%+v", s)
	}
	logtest.Intact(t, to)
}
