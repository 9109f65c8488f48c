package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/httpsink"
	"github.com/auditseal/auditseal/sink/nats"
	"github.com/auditseal/auditseal/sink/otlp"
)

func remoteSinks() map[string]sinkType {
	return map[string]sinkType{"http": sinkTypeOf[httpSection](), "otlp": sinkTypeOf[otlpSection](), "nats": sinkTypeOf[natsSection]()}
}

// A resolver reads the secrets and certificates of a section, and collects the errors so that all
// are reported at once.
type resolver struct {
	config *Config
	err    error
}

func (r *resolver) secret(key string, s Secret) string {
	value, err := r.config.ReadSecret(key, s)
	if err == nil && value == "" && s.IsSet() {
		err = fmt.Errorf("%s is empty", key)
	}
	r.err = errors.Join(r.err, err)
	return value
}

func (r *resolver) headers(table map[string]Secret) http.Header {
	header := http.Header{}
	for _, name := range slices.Sorted(maps.Keys(table)) {
		header[name] = []string{r.secret("headers."+name, table[name])}
	}
	return header
}

func (r *resolver) tls(table *ClientTLS) *tls.Config {
	settings, err := r.config.ClientTLS(table)
	r.err = errors.Join(r.err, err)
	return settings
}

type httpSection struct {
	Route
	URL            Secret            `toml:"url"`
	Token          Secret            `toml:"token"`
	Headers        map[string]Secret `toml:"headers"`
	Gzip           bool              `toml:"gzip"`
	SigningSecret  Secret            `toml:"signing_secret"`
	MaxRequestSize Size              `toml:"max_request_size"`
	TLS            *ClientTLS        `toml:"tls"`

	Preset     string   `toml:"preset"`
	Index      string   `toml:"index"`
	Source     string   `toml:"source"`
	SourceType string   `toml:"sourcetype"`
	Host       string   `toml:"host"`
	Service    string   `toml:"service"`
	Tags       []string `toml:"tags"`
}

func (s *httpSection) open(c *Config) (sink.Sink, error) {
	preset, err := s.preset()
	r := resolver{c, err}
	opts := httpsink.Options{
		URL: r.secret("url", s.URL), Preset: preset, Token: r.secret("token", s.Token), Headers: r.headers(s.Headers), Gzip: s.Gzip,
		SigningSecret: r.secret("signing_secret", s.SigningSecret), MaxRequestSize: int(s.MaxRequestSize.Bytes), TLS: r.tls(s.TLS),
	}
	if r.err != nil {
		return nil, r.err
	}
	return httpsink.New(opts)
}

// preset returns the vendor's preset, or nil. It refuses a key that the preset would ignore.
func (s *httpSection) preset() (httpsink.Preset, error) {
	for _, key := range []struct {
		name    string
		set     bool
		presets []string
	}{
		{"index", s.Index != "", []string{"splunk", "elasticsearch"}},
		{"source", s.Source != "", []string{"splunk", "datadog"}},
		{"host", s.Host != "", []string{"splunk", "datadog"}},
		{"sourcetype", s.SourceType != "", []string{"splunk"}},
		{"service", s.Service != "", []string{"datadog"}},
		{"tags", s.Tags != nil, []string{"datadog"}},
	} {
		if key.set && !slices.Contains(key.presets, s.Preset) {
			return nil, fmt.Errorf("%s needs the preset %s", key.name, strings.Join(key.presets, " or "))
		}
	}
	switch s.Preset {
	case "":
		return nil, nil
	case "splunk":
		return httpsink.Splunk{Index: s.Index, Source: s.Source, SourceType: s.SourceType, Host: s.Host}, nil
	case "datadog":
		return httpsink.Datadog{Service: s.Service, Source: s.Source, Host: s.Host, Tags: s.Tags}, nil
	case "elasticsearch":
		return httpsink.Elasticsearch{Index: s.Index}, nil
	}
	return nil, fmt.Errorf("preset %q is not splunk, datadog or elasticsearch", s.Preset)
}

type otlpSection struct {
	Route
	URL      Secret            `toml:"url"`
	Protocol otlp.Protocol     `toml:"protocol"`
	Headers  map[string]Secret `toml:"headers"`
	Gzip     bool              `toml:"gzip"`
	Resource map[string]string `toml:"resource"`
	TLS      *ClientTLS        `toml:"tls"`
}

func (s *otlpSection) open(c *Config) (sink.Sink, error) {
	r := resolver{config: c}
	opts := otlp.Options{URL: r.secret("url", s.URL), Protocol: s.Protocol, Headers: r.headers(s.Headers), Gzip: s.Gzip, Resource: s.Resource, TLS: r.tls(s.TLS)}
	if r.err != nil {
		return nil, r.err
	}
	return otlp.New(opts)
}

type natsSection struct {
	Route
	URL         Secret     `toml:"url"`
	Subject     string     `toml:"subject"`
	Stream      string     `toml:"stream"`
	Credentials Secret     `toml:"credentials"`
	Token       Secret     `toml:"token"`
	User        Secret     `toml:"user"`
	Password    Secret     `toml:"password"`
	TLS         *ClientTLS `toml:"tls"`
}

func (s *natsSection) open(c *Config) (sink.Sink, error) {
	r := resolver{config: c}
	opts := nats.Options{
		URL: r.secret("url", s.URL), Subject: s.Subject, Stream: s.Stream, Credentials: []byte(r.secret("credentials", s.Credentials)),
		Token: r.secret("token", s.Token), User: r.secret("user", s.User), Password: r.secret("password", s.Password), TLS: r.tls(s.TLS),
	}
	if r.err != nil {
		return nil, r.err
	}
	return nats.New(opts)
}
