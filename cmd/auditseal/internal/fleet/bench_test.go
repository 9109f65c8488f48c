package fleet_test

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/fleettest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// BenchmarkQuorum sets a node's receipts beside those of a log alone, and of a
// bare publisher of the same lines, one message each. The three servers run in
// this process, and sync every message. Run it with -benchtime 2s.
func BenchmarkQuorum(b *testing.B) {
	cluster := fleettest.Start(b, 3, func(o *server.Options) { o.SyncAlways = true })
	alone, node := collectortest.Start(b, ""), collectortest.Start(b, patient+cluster.Section("a"))
	fleettest.Eventually(b, "the node is ready", func() bool { return node.Log.Ready(b.Context()) == nil })
	events := slices.Collect(workload.Events(1, 4096))
	for i := range events {
		events[i].ID = "" // or each would be a repeat from the second round on
	}
	appendTo := func(rig *collectortest.Rig) func(int) error {
		log := control.Wrap[auditseal.Log](rig.Log)
		return func(i int) error {
			_, err := log.Append(b.Context(), events[i%len(events)])
			return err
		}
	}
	logtest.Check(b, appendTo(alone)(0))
	line := alone.One("action!=auditseal.*").Line
	for _, writers := range []int{1, 64, 1024} {
		for _, way := range []struct {
			name  string
			write func(int) error
		}{{"alone", appendTo(alone)}, {"quorum", appendTo(node)}, {"bare", func(int) error {
			_, err := cluster.JS.Publish(b.Context(), "auditseal.log.bare", line)
			return err
		}}} {
			b.Run(fmt.Sprintf("writers=%d/%s", writers, way.name), func(b *testing.B) { measure(b, writers, way.write) })
		}
	}
}

func measure(b *testing.B, writers int, write func(int) error) {
	var started atomic.Int64
	var running sync.WaitGroup
	took := make([]time.Duration, b.N)
	for range writers {
		running.Go(func() {
			for i := int(started.Add(1)) - 1; i < b.N; i = int(started.Add(1)) - 1 {
				start := time.Now()
				if err := write(i); err != nil {
					b.Error(err)
					return
				}
				took[i] = time.Since(start)
			}
		})
	}
	running.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "events/s")
	slices.Sort(took)
	b.ReportMetric(took[b.N/2].Seconds()*1000, "p50-ms")
}
