package metrics

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/verify"
)

// readyTimeout keeps a log that is stuck from failing the scrape that would show it.
const readyTimeout = time.Second

// A collector reads the log's own figures at each scrape.
type collector struct {
	log     *control.Log
	watcher *alert.Watcher
	usage   diskUsage
}

// Describe sends nothing, which makes the collector unchecked: its series vary as sinks and rules come and go.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := scrape{out: out}
	c.writes(s)
	c.sinks(s)
	c.witnesses(s)
	c.archive(s)
	c.backup(s)
	c.mirrors(s)
	c.alerts(s)
	c.disk(s)
}

// A scrape sends samples to Prometheus. Each has at most one label, which with sets.
type scrape struct {
	out                     chan<- prometheus.Metric
	labelNames, labelValues []string
}

func (s scrape) with(name, value string) scrape {
	return scrape{s.out, []string{name}, []string{value}}
}

func (s scrape) add(kind prometheus.ValueType, name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, s.labelNames, nil), kind, value, s.labelValues...)
}

func (s scrape) counter(name, help string, n int64) {
	s.add(prometheus.CounterValue, name+"_total", help, float64(n))
}

func (s scrape) gauge(name, help string, n int64) {
	s.add(prometheus.GaugeValue, name, help, float64(n))
}

func (s scrape) age(name, help string, age time.Duration) {
	s.add(prometheus.GaugeValue, name+"_age_seconds", help, max(age, 0).Seconds())
}

func (s scrape) flag(name, help string, holds bool) {
	var n int64
	if holds {
		n = 1
	}
	s.gauge(name, help, n)
}

func (c *collector) writes(s scrape) {
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	defer cancel()
	s.flag("ready", "Whether an event could be recorded now.", c.log.Ready(ctx) == nil)

	stats := c.log.Stats()
	for i, outcome := range store.Outcomes {
		s.with("outcome", string(outcome)).counter("events", "Events stored, without the log's own records.", stats.Events[i])
	}
	s.counter("events_repeated", "Events that the log already held.", stats.Repeated)
	s.counter("events_invalid", "Events that were refused as invalid.", stats.Refused)
	s.counter("events_failed", "Events whose write was not confirmed.", stats.Failed)
	s.counter("events_dropped", "Best-effort events that the disk refused.", stats.Dropped)
	s.gauge("log_size", "The seq that the next record will get.", stats.Size)
	s.gauge("queue_depth", "Events that wait for a commit.", int64(stats.Queued))
	s.age("checkpoint", "Time since the checkpoint was last known to cover every record.", stats.CheckpointAge)

	buckets, count := map[float64]uint64{}, uint64(0)
	for i, n := range stats.Latency.Buckets {
		count += uint64(n)
		if i < len(store.LatencyBounds) {
			buckets[store.LatencyBounds[i].Seconds()] = count
		}
	}
	desc := prometheus.NewDesc(prefix+"commit_duration_seconds", "Time to write and sync a commit.", nil, nil)
	s.out <- prometheus.MustNewConstHistogram(desc, count, stats.Latency.Sum.Seconds(), buckets)
}

func (c *collector) sinks(s scrape) {
	for _, status := range c.log.Sinks() {
		s, parked := s.with("sink", status.Name), int64(0)
		for _, r := range status.Parked {
			parked += r.Last - r.First + 1
		}
		s.gauge("sink_lag_records", "Records that the sink may still lack.", status.Lag)
		s.gauge("sink_parked_records", "Records that delivery went on without, until they are replayed.", parked)
		s.flag("sink_failing", "Whether the newest attempt to deliver failed.", status.Failing)
	}
}

func (c *collector) witnesses(s scrape) {
	files := c.log.Folder()
	if files == nil {
		return
	}
	all, _ := witnesspos.ReadAll(files, c.log.ID(), nil) // the watcher complains of this
	size := c.log.Stats().Size
	for _, status := range all {
		name := status.Name
		if parts := strings.SplitN(status.Key, "+", 3); len(parts) == 3 {
			name += "+" + parts[1] // a witness with a new key has the same name
		}
		s, age := s.with("witness", strings.ToValidUTF8(name, "?")), math.Inf(1)
		if !status.CosignedAt.IsZero() {
			age = max(c.log.Now().Sub(status.CosignedAt), 0).Seconds()
		}
		s.add(prometheus.GaugeValue, "witness_age_seconds", "Time since the newest cosignature; infinite before the first.", age)
		s.gauge("witness_lag_records", "Records that no cosignature of the witness covers.", max(size-status.Size, 0))
		s.flag("witness_failing", "Whether the newest attempt to get a cosignature failed.", status.Error != "" || status.Conflict != "")
	}
}

func (c *collector) archive(s scrape) {
	p := c.log.Archive()
	if p == nil {
		return
	}
	log, _ := c.log.Store() // or else there is no position
	s.gauge("archive_through_seq", "The last record that the archive has confirmed, or -1.", p.Through)
	s.gauge("archive_lag_records", "Records in closed segments that the archive has not confirmed.", max(log.ClosedBefore()-p.Through-1, 0))
	s.flag("archive_failing", "Whether the newest attempt to archive failed.", p.Error != "")
}

func (c *collector) mirrors(s scrape) {
	fleet := c.log.FleetStatus()
	if fleet == nil {
		return
	}
	s.flag("fleet_in_touch", "Whether the node knows which logs its fleet has now.", fleet.InTouch)
	for _, m := range fleet.Mirrors {
		s := s.with("log", m.Log)
		s.flag("mirror_behind", "Whether the log may have records that its mirror lacks.", m.Behind)
		s.gauge("mirror_next_seq", "The seq that the mirror needs next.", m.NextSeq)
	}
}

func (c *collector) alerts(s scrape) {
	stats := c.watcher.Stats()
	for rule, n := range stats.Raised {
		s.with("rule", rule).counter("alerts", "Alerts raised.", n)
	}
	for rule, n := range stats.Open {
		s.with("rule", rule).gauge("alert_conditions", "Subjects for which a condition holds.", int64(n))
	}
	s.gauge("alert_lag_records", "Records that the alert rules have not seen yet.", stats.Lag)

	last := c.watcher.Verification()
	s.flag("verification_failing", "Whether the newest verification could not run.", last.Err != nil)
	if last.Report == nil {
		return
	}
	s.age("verification", "Time since a verification was finished.", c.log.Now().Sub(last.At))
	for _, verdict := range []verify.Verdict{verify.Intact, verify.CrashDamage, verify.Unchecked, verify.Tampered} {
		s.with("verdict", string(verdict)).flag("verification_verdict", "1 for what the newest verification found.", verdict == last.Report.Verdict)
	}
}
