//go:build unix

package viewer_test

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// BenchmarkFirstScreen is the collector's share of the first screen, on a million
// events. A test in the browser holds first-screen.txt to what the viewer asks.
func BenchmarkFirstScreen(b *testing.B) {
	dir := logtest.Dir(b)
	log := logtest.Open(b, dir, auditseal.Options{})
	for event := range workload.Events(1, 1_000_000) {
		logtest.Check(b, log.Enqueue(b.Context(), event))
	}
	logtest.Check(b, log.Close())
	rig := collectortest.StartIn(b, dir, "[alerts]\nverify_interval = \"never\"")
	get := func(target string) {
		response, err := rig.Client.Do(rig.Request(rig.Admin, "GET "+target, ""))
		if err != nil {
			b.Error(err)
			return
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if err != nil || response.StatusCode != http.StatusOK || strings.Contains(target, "counts") && !strings.Contains(string(body), `"total":10000`) {
			b.Errorf("%s: %v: %.200s", target, err, body)
		}
	}
	targets := strings.Fields(string(logtest.Read(b, "testdata", "first-screen.txt")))
	before := cpuTime(b)
	for b.Loop() {
		get(targets[0])
		var together sync.WaitGroup
		for _, target := range targets[1:] {
			together.Go(func() { get(target) })
		}
		together.Wait()
	}
	b.ReportMetric(float64((cpuTime(b)-before).Milliseconds())/float64(b.N), "cpu-ms/op")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	logtest.Check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
