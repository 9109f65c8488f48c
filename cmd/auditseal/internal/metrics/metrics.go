// Package metrics exposes a collector's metrics to Prometheus. No label takes its value from an
// event, so a sender can neither add series nor leak data through them. docs/reference/alerts.md
// lists the metrics.
package metrics

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/internal/control"
)

const prefix = "auditseal_"

// Metrics counts requests and refusals, and is the handler of /metrics.
type Metrics struct {
	http.Handler
	registry           *prometheus.Registry
	refusals, requests *prometheus.CounterVec
	durations          *prometheus.HistogramVec
}

// New returns the metrics of a log and its watcher.
func New(log *control.Log, watcher *alert.Watcher) *Metrics {
	m := &Metrics{
		refusals: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "refusals_total", Help: "Requests, lines and connections that were turned away.",
		}, []string{"reason"}),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "http_requests_total", Help: "Requests that were answered.",
		}, []string{"route", "status"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "http_request_duration_seconds", Help: "Time to answer a request.",
			Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60},
		}, []string{"route"}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.refusals, m.requests, m.durations, &collector{log: log, watcher: watcher},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.registry = registry
	m.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
	return m
}

// Refused counts a refused request, line or connection. The reason must come from a fixed set.
func (m *Metrics) Refused(reason string) { m.refusals.WithLabelValues(reason).Inc() }

// ObserveRequest counts a request and its duration. The route must come from a fixed set.
func (m *Metrics) ObserveRequest(route string, status int, took time.Duration) {
	m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
	m.durations.WithLabelValues(route).Observe(took.Seconds())
}
