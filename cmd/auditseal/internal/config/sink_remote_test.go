package config

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
)

// openRemote opens the one sink of a file, beside which lies a file called token.
func openRemote(t *testing.T, section string) (sink.Sink, error) {
	dir := t.TempDir()
	logtest.Check(t, os.WriteFile(filepath.Join(dir, "token"), []byte("from-file\n"), 0o600))
	logtest.Check(t, os.WriteFile(filepath.Join(dir, "a.toml"), []byte("[[sink]]\n"+strings.ReplaceAll(section, "; ", "\n")), 0o600))
	c, err := Load(filepath.Join(dir, "a.toml"))
	if err != nil {
		return nil, err
	}
	routes, err := c.Routes(Host{})
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { logtest.Check(t, routes[0].Sink.Close()) })
	return routes[0].Sink, nil
}

func TestRemoteSettingsReachTheWire(t *testing.T) {
	requests := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dump, _ := httputil.DumpRequest(r, true) // what is missing fails below
		requests <- string(dump)
		fmt.Fprint(w, `{"code":0,"items":[{"create":{"status":201}}]}`)
	}))
	defer server.Close()
	t.Setenv("SINK_URL", server.URL)
	t.Setenv("SINK_KEY", "from-env")
	for section, wants := range map[string][]string{
		`type = "http"; gzip = true; signing_secret = "whsec_` + strings.Repeat("AAAA", 8) + `"; [sink.headers]; A = "literal"; B = { env = "SINK_KEY" }; C = { file = "token" }`: {
			"A: literal", "B: from-env", "C: from-file", "Content-Encoding: gzip", "Webhook-Signature: v1,",
		},
		`type = "http"; preset = "splunk"; token = { file = "token" }; index = "i"; source = "s"; sourcetype = "t"; host = "h"`: {
			"Authorization: Splunk from-file", `"index":"i","source":"s","sourcetype":"t","host":"h"`,
		},
		`type = "http"; preset = "datadog"; token = "k"; service = "v"; source = "s"; host = "h"; tags = ["a:b"]`: {
			"Dd-Api-Key: k", `"ddsource":"s","ddtags":"a:b","service":"v","hostname":"h"`,
		},
		`type = "http"; preset = "elasticsearch"; index = "i"; token = "k"`: {"POST /_bulk", "ApiKey k", `"_index":"i"`},
		`type = "otlp"; protocol = "http-json"; headers = { A = { env = "SINK_KEY" }, B = "b" }; resource = { "service.name" = "billing" }`: {
			"POST /v1/logs", "application/json", "A: from-env", "B: b", `"billing"`,
		},
	} {
		s, err := openRemote(t, `url = { env = "SINK_URL" }; `+section)
		logtest.Check(t, err)
		logtest.Check(t, s.Deliver(t.Context(), sinktest.Messages(1)))
		request := <-requests
		for _, want := range wants {
			if !strings.Contains(request, want) {
				t.Errorf("%q is not in\n%s", want, request)
			}
		}
	}
}

func TestRemoteMistakesFailStartUp(t *testing.T) {
	const web, broker = `url = "http://127.0.0.1:1"; `, `type = "nats"; url = "nats://127.0.0.1:1"; `
	for section, want := range map[string]string{
		`type = "http"`:                                                "a.toml:1: sink http: url is required",
		`type = "otlp"`:                                                "url is required",
		`type = "nats"`:                                                "url is required",
		web + `type = "http"; preset = "sumo"`:                         "is not splunk, datadog or elasticsearch",
		web + `type = "http"; index = "i"`:                             "index needs the preset splunk or elasticsearch",
		web + `type = "http"; signing_secret = ""`:                     "signing_secret is empty",
		web + `type = "http"; token = { env = "SINK_UNSET" }`:          "token: the environment variable SINK_UNSET is not set",
		web + `type = "http"; headers = { A = { file = "absent" } }`:   "headers.A: open",
		web + `type = "http"; token = "hunter2"; tls = { ca = "no" }`:  "tls.ca",
		web + `type = "otlp"; tls = { min_version = "1.3" }`:           "must start with https://",
		web + `type = "otlp"; protocol = "udp"`:                        `protocol "udp"`,
		broker + `credentials = { file = "token" }`:                    ".creds file",
		broker + `token = "hunter2"; user = "u"; password = "hunter2"`: "only one of",
		broker + `subject = "a b"`:                                     `subject "a b"`,
		broker + `stream = "a.b"`:                                      `stream "a.b"`,
		broker + `pasword = "hunter2"`:                                 "did you mean password?",
	} {
		if _, err := openRemote(t, section); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", section, err, want)
		}
	}
}
