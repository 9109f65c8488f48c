package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
)

// WatchFiles adds the metrics of followed files.
func (m *Metrics) WatchFiles(status func() []tail.Status) {
	m.registry.MustRegister(followCollector(status))
}

type followCollector func() []tail.Status

// Describe sends nothing, since the series depend on the configuration.
func (followCollector) Describe(chan<- *prometheus.Desc) {}

func (status followCollector) Collect(out chan<- prometheus.Metric) {
	for _, followed := range status() {
		s := scrape{out: out}.with("path", followed.Path)
		s.gauge("follow_lag_bytes", "Bytes of the followed files that are not sealed yet.", followed.LagBytes)
		s.gauge("follow_files", "Files that are followed, rotated ones too.", followed.Files)
		s.flag("follow_failing", "Whether no file matches, one cannot be read, or the log cannot be written.", followed.Error != "")
		s.counter("follow_gaps", "Records that say that lines may be missing.", followed.Gaps)
		s.counter("follow_rejected", "Lines that were refused.", followed.Rejected)
	}
}
