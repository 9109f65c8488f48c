package server_test

import (
	"bufio"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestCountsCombinePathsAndGiveTimesInAZone(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 24)
	for query, want := range map[string]string{
		"by=action&top=1": `[{"value":"doc.read","count":12}]`,
		"by=action&then_by=outcome&then_by=reason&top=1":          `[{"values":["doc.read","success",null],"count":8}]`,
		"by=principal&new_since=2026-06-01T05:00&timezone=+02:00": `[{"value":"user 3","count":6,"first":"2026-06-01T05:00:00+02:00","last":"2026-06-02T01:00:00+02:00"}]`,
		"first_last=true":                  `[{"count":24,"first":"2026-06-01T00:00:00Z","last":"2026-06-01T23:00:00Z"}]`,
		"bucket=1d&timezone=Europe/Berlin": `[{"start":"2026-06-01T00:00:00+02:00","count":22},{"start":"2026-06-02T00:00:00+02:00","count":2}]`,
	} {
		answer := rig.Want(http.StatusOK, rig.Admin, "GET /v1/counts?q=tenant=acme&"+query, "")
		if !strings.Contains(string(answer.Body), `"groups":`+want) {
			t.Errorf("%s gives %s", query, answer.Body)
		}
	}
	for _, query := range []string{"then_by=action", "by=action@1d&new_since=7d", "by=action&new_since=soon", "timezone=Mars/Olympus"} {
		rig.Want(http.StatusBadRequest, rig.Admin, "GET /v1/counts?"+query, "")
	}
}

// streamUntil returns a stream's text up to the first line that has some text.
func streamUntil(t *testing.T, rig *collectortest.Rig, query, last string) (text string) {
	t.Helper()
	response, err := rig.Client.Do(rig.Request(rig.Admin, "GET /v1/stream?"+query, ""))
	logtest.Check(t, err)
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); !strings.Contains(text, last) && lines.Scan(); {
		text += lines.Text() + "\n"
	}
	return text
}

func TestAnAnswerSaysIfItReachesIntoPrunedRecords(t *testing.T) {
	t.Parallel()
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 32 << 10}, logtest.Events(400))
	log := logtest.Open(t, dir, auditseal.Options{Retention: auditseal.Retention{MaxFiles: 2, AllowShort: true}})
	logtest.Eventually(t, "pruning", func() bool { return logtest.Segments(t, os.DirFS(dir))[0].First > 0 })
	logtest.Check(t, log.Close())
	rig := collectortest.StartIn(t, dir, "")
	tenant := rig.Token("reader", "acme", authz.Read)
	for _, route := range []string{"GET /v1/events", "GET /v1/counts"} {
		if pruned := string(rig.Want(http.StatusOK, rig.Admin, route+"?since=2001-01-01", "").JSON().Get("pruned")); !strings.Contains(pruned, `"first_kept_seq"`) {
			t.Errorf("%s: %s", route, pruned)
		}
		if pruned := string(rig.Want(http.StatusOK, tenant, route, "").JSON().Get("pruned")); !strings.Contains(pruned, "were pruned") || strings.Contains(pruned, "seq") || strings.Contains(pruned, "through") {
			t.Errorf("%s for a tenant: %s", route, pruned)
		}
		if pruned := rig.Want(http.StatusOK, rig.Admin, route+"?since=now", "").JSON().Get("pruned"); pruned != nil {
			t.Errorf("%s since now: %s", route, pruned)
		}
	}
	if text := streamUntil(t, rig, "after=-1", `"seq":`); !strings.Contains(text, "event: pruned\n") {
		t.Error(text)
	}
}
