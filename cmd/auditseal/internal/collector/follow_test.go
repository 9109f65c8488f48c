package collector_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestFollowedFilesShowAndNeedARestartToChange(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "app.log")
	const event = `{"action":"read","outcome":"success"}` + "\n"
	logtest.Write(t, dir, "app.log", []byte(event+event+"bad\n{"))
	settings := fmt.Sprintf("[[follow]]\npath = %q\n", path)
	rig := collectortest.Start(t, settings)
	logtest.Eventually(t, "the status shows the unfinished line", func() bool {
		return strings.Contains(string(rig.Want(200, rig.Admin, "GET /v1/status", "").Body), `"files":1,"lag_bytes":1,"gaps":0,"rejected":1`)
	})
	if metrics := rig.Want(200, rig.Admin, "GET /metrics", "").Body; !strings.Contains(string(metrics), fmt.Sprintf("auditseal_follow_lag_bytes{path=%q} 1\n", path)) {
		t.Errorf("the metrics lack the lag:\n%s", metrics)
	}
	for _, bad := range []string{"[[follow]]", settings + settings, settings + `from = "nope"`, settings + `rotated = "["`, settings + `timezone = "Mars"`} {
		rig.Configure(bad)
		if _, err := rig.Reload(rig.ConfigFile); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	rig.Configure(settings + `from = "event"`)
	_, err := rig.Reload(rig.ConfigFile)
	logtest.Check(t, err)
	rig.One("action=auditseal.config.reloaded detail.needs_restart=follow")
	rig.Stop()

	// Another path setting finds the same file, and goes on where the first stopped.
	logtest.Write(t, dir, "app.log", []byte(event+event+"bad\n"+strings.Replace(event, "read", "write", 1)))
	rig = collectortest.StartIn(t, rig.Dir, fmt.Sprintf("[[follow]]\npath = %q\n", path+"*"))
	logtest.Eventually(t, "the last line is sealed", func() bool { return len(rig.Find("action=write")) == 1 })
	if got := len(rig.Find("action=read submitter.kind=file submitter.id=" + path + "*")); got != 2 {
		t.Errorf("%d of 2 events are sealed", got)
	}
}
