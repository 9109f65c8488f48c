package metrics_test

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/metrics"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/httpsink"
)

// scrape returns our own samples, without the prefix, after Prometheus's linter has passed them.
func scrape(t *testing.T, m *metrics.Metrics) map[string]float64 {
	answer := httptest.NewRecorder()
	m.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	text := answer.Body.String()
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Fatal(problems, err)
	}
	samples := map[string]float64{}
	for _, found := range regexp.MustCompile(`(?m)^auditseal_(.*) (\S+)$`).FindAllStringSubmatch(text, -1) {
		samples[found[1]], _ = strconv.ParseFloat(found[2], 64)
	}
	return samples
}

// cosign leaves the files of a witness whose key has the hash 0a0b0c0d. Reading them checks no signature.
func cosign(t *testing.T, log *auditseal.Log, key string, at time.Time) {
	files := control.Of(log).Folder()
	checkpoint, err := log.Checkpoint(t.Context())
	logtest.Check(t, err)
	signature := append(binary.BigEndian.AppendUint64([]byte{10, 11, 12, 13}, uint64(at.Unix())), make([]byte, 64)...)
	logtest.Check(t, witnesspos.SaveStatus(files, witnesspos.Status{Key: key}))
	logtest.Check(t, disk.WriteFile(files, witnesspos.CheckpointFile(key), fmt.Appendf(checkpoint, "— w %s\n", base64.StdEncoding.EncodeToString(signature))))
}

func TestScrape(t *testing.T) {
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer down.Close()
	siem, err := httpsink.New(httpsink.Options{URL: down.URL, Token: "test-token"})
	logtest.Check(t, err)
	var clock logtest.Clock
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{Now: clock.Now, Sinks: []sink.Route{{Name: "siem", Sink: siem}}, Delivery: auditseal.Delivery{Drain: time.Millisecond}})
	core := control.Of(log)
	watcher, err := alert.Start(core, alert.Settings{}, logtest.Quiet())
	logtest.Check(t, err)
	defer watcher.Close()
	m := metrics.New(core, watcher)

	once := auditseal.Event{ID: "1", Action: "read", Outcome: auditseal.Denied}
	logtest.Append(t, log, logtest.Event(1), logtest.Event(2), once, once)
	if _, err := log.Append(t.Context(), auditseal.Event{}); err == nil {
		t.Fatal("an empty event was stored")
	}
	m.Refused("rate")
	m.ObserveRequest("POST /v1/events", http.StatusOK, time.Second)
	watcher.Raise(alert.SenderUnverified, "keeper", "a bad line")
	logtest.Check(t, log.Flush(t.Context()))
	_, err = watcher.Verify(t.Context())
	logtest.Check(t, err)
	logtest.Eventually(t, "the sink fails", func() bool { return core.Sinks()[0].Failing })

	const cosigned, silent = "w+0a0b0c0d", "w+01020304"
	logtest.Check(t, witnesspos.SaveStatus(core.Folder(), witnesspos.Status{Key: silent + "+key", Error: "down"}))
	cosign(t, log, cosigned+"+key", clock.Now())
	clock.Advance(30 * time.Second)

	got := scrape(t, m)
	for name, want := range map[string]float64{
		`events_total{outcome="success"}`: 2, `events_total{outcome="denied"}`: 1, `events_total{outcome="failure"}`: 0,
		"events_repeated_total": 1, "events_invalid_total": 1, "ready": 1, "queue_depth": 0, "log_size": 5,
		"commit_duration_seconds_count": float64(log.Stats().Commits), `commit_duration_seconds_bucket{le="10"}`: float64(log.Stats().Commits),
		`refusals_total{reason="rate"}`: 1, `http_requests_total{route="POST /v1/events",status="200"}`: 1,
		`sink_lag_records{sink="siem"}`: 5, `sink_failing{sink="siem"}`: 1, `sink_parked_records{sink="siem"}`: 0,
		`alerts_total{rule="sender-unverified"}`: 1, `alert_conditions{rule="sender-unverified"}`: 1, `alerts_total{rule="denial-spike"}`: 0,
		`verification_verdict{verdict="intact"}`: 1, `verification_verdict{verdict="tampered"}`: 0, "verification_age_seconds": 30,
		`witness_age_seconds{witness="w+0a0b0c0d"}`: 30, `witness_lag_records{witness="w+0a0b0c0d"}`: 0, `witness_failing{witness="w+0a0b0c0d"}`: 0,
		`witness_age_seconds{witness="w+01020304"}`: math.Inf(1), `witness_lag_records{witness="w+01020304"}`: 5, `witness_failing{witness="w+01020304"}`: 1,
	} {
		if value, present := got[name]; !present || value != want {
			t.Errorf("%s is %v (present: %v), want %v", name, value, present, want)
		}
	}
	logtest.Eventually(t, "the folder is measured", func() bool {
		got = scrape(t, m)
		return got[`disk_used_bytes{part="records"}`] > 0 && got["disk_free_bytes"] > 0
	})

	page, err := os.ReadFile("../../../../docs/reference/metrics.md")
	logtest.Check(t, err)
	for sample := range got {
		if name := regexp.MustCompile(`(_bucket|_sum|_count)?(\{.*)?$`).ReplaceAllString(sample, ""); !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("docs/reference/metrics.md lacks %s", name)
		}
	}

	for n := range 20 {
		text := fmt.Sprint("new-", n)
		logtest.Append(t, log, auditseal.Event{Action: text, Outcome: auditseal.Unknown, Principal: text, Tenant: text})
		watcher.Raise(alert.SenderUnverified, text, text)
	}
	watcher.Close()
	logtest.Check(t, log.Close())
	if after := scrape(t, m); len(after) != len(got) || after["ready"] != 0 {
		t.Errorf("%d series became %d, and a closed log has ready %v", len(got), len(after), after["ready"])
	}
}
