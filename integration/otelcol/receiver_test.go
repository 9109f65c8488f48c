// Package otelcol_test tries the OTLP sink on the OpenTelemetry Collector's own
// receiver. It is a module of its own, to keep the Collector out of go.mod.
package otelcol_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.opentelemetry.io/collector/receiver/receivertest"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/otlp"
)

// A collector is the receiver, and the pipeline behind it.
type collector struct {
	t        *testing.T
	options  otlp.Options
	settings map[string]any // as in the Collector's YAML
	running  component.Component

	mu      sync.Mutex
	logs    []plog.LogRecord
	failure error // the pipeline's answer
}

func newCollector(t *testing.T, protocol otlp.Protocol, secure bool) *collector {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	address := free.Addr().String()
	logtest.Check(t, free.Close())
	c := &collector{
		t: t, settings: map[string]any{"endpoint": address},
		options: otlp.Options{URL: "http://" + address, Protocol: protocol, Headers: http.Header{"Authorization": {"Bearer for-a-test"}}},
	}
	if secure {
		c.secure(address)
	}
	c.start()
	t.Cleanup(c.stop)
	return c
}

func (c *collector) secure(address string) {
	donor := httptest.NewTLSServer(nil) // for its certificate
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	logtest.Check(c.t, err)
	c.settings["tls"] = map[string]any{
		"cert_pem": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})),
		"key_pem":  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
	c.options.URL, c.options.TLS = "https://"+address, &tls.Config{RootCAs: x509.NewCertPool()}
	c.options.TLS.RootCAs.AddCert(donor.Certificate())
}

func (c *collector) start() {
	factory, transport := otlpreceiver.NewFactory(), "http"
	if c.options.Protocol == otlp.GRPC {
		transport = "grpc"
	}
	config := factory.CreateDefaultConfig()
	logtest.Check(c.t, confmap.NewFromStringMap(map[string]any{"protocols": map[string]any{transport: c.settings}}).Unmarshal(config))
	pipeline, err := consumer.NewLogs(c.consume)
	logtest.Check(c.t, err)
	c.running, err = factory.CreateLogs(c.t.Context(), receivertest.NewNopSettings(factory.Type()), config, pipeline)
	logtest.Check(c.t, err)
	logtest.Check(c.t, c.running.Start(c.t.Context(), componenttest.NewNopHost()))
}

func (c *collector) stop() { logtest.Check(c.t, c.running.Shutdown(context.Background())) }

func (c *collector) consume(_ context.Context, logs plog.Logs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failure != nil {
		return c.failure
	}
	for _, log := range logs.ResourceLogs().At(0).ScopeLogs().At(0).LogRecords().All() {
		kept := plog.NewLogRecord()
		log.CopyTo(kept)
		c.logs = append(c.logs, kept)
	}
	return nil
}

func (c *collector) failWith(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failure = err
}

func (c *collector) records() []plog.LogRecord {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.logs)
}

func (c *collector) received() (bodies [][]byte) {
	for _, log := range c.records() {
		bodies = append(bodies, []byte(log.Body().Str()))
	}
	return bodies
}

func (c *collector) open() *otlp.Sink {
	s, err := otlp.New(c.options)
	logtest.Check(c.t, err)
	c.t.Cleanup(func() { logtest.Check(c.t, s.Close()) })
	return s
}
