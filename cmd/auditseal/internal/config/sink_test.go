package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

// loadIn reads text as the file audit.toml of dir.
func loadIn(t *testing.T, dir, text string) (*Config, error) {
	logtest.Write(t, dir, "audit.toml", []byte(text))
	return Load(filepath.Join(dir, "audit.toml"))
}

func routesIn(t *testing.T, dir, text string) ([]sink.Route, error) {
	c, err := loadIn(t, dir, text)
	if err != nil {
		return nil, err
	}
	routes, err := c.Routes(Host{Folder: filepath.Join(dir, "audit")})
	for _, route := range routes {
		t.Cleanup(func() { route.Sink.Close() })
	}
	return routes, err
}

func sinkIn(t *testing.T, dir, settings string) sink.Sink {
	t.Helper()
	routes, err := routesIn(t, dir, "[[sink]]\n"+settings)
	logtest.Check(t, err)
	return routes[0].Sink
}

func TestRoutes(t *testing.T) {
	dir := t.TempDir()
	c, err := loadIn(t, dir, `
[[sink]]
name = "siem"
enable = true
type = "socket"
address = "127.0.0.1:5140"
ack = true
format = "auditseal"
match = "outcome=denied"
redact = ["principal"]
timeout = "5s"

[log]
name = "billing"

[[sink]]
type = "file"
path = "unused"
enable = false

[[sink]]
type = "stdout"`)
	logtest.Check(t, err)
	routes, err := c.Routes(Host{Folder: filepath.Join(dir, "audit")})
	logtest.Check(t, err)
	if names := c.SinkNames(); !slices.Equal(names, []string{"siem", "stdout"}) || len(routes) != 2 || c.Log.Name != "billing" {
		t.Fatal(names, routes, c.Log)
	}
	want := sink.Route{Name: "siem", Sink: routes[0].Sink, Match: "outcome=denied", Format: "auditseal", Redact: []string{"principal"}, Timeout: 5 * time.Second}
	if !reflect.DeepEqual(routes[0], want) {
		t.Errorf("%+v", routes[0])
	}
	if _, err := os.Stat(filepath.Join(dir, "unused")); err == nil {
		t.Error("a disabled sink was opened")
	}
}

func TestSinkMistakesNameTheirLine(t *testing.T) {
	const socket = "[[sink]]\ntype = 'socket'\naddress = '127.0.0.1:5140'\n"
	for text, complaint := range map[string]string{
		"[[sink]]\ntype = 'soket'":                    `:4: "soket" is not a type of sink; did you mean socket?`,
		"[[sink]]\ntype = 'kafka'\nenable = false":    `:4: "kafka" is not a type of sink; the types are file, `,
		"[[sink]]\nname = 'a'":                        `:4: a sink needs a type, in quotes; the types are file, `,
		"[[sink]]\ntype = 'stdout'\nkey='a'\nkey='b'": `:7: `,
		"[[sink]]\ntype = 'stdout'\naddress = 'a'":    `:6: unknown key "sink.address"`,
		"[[sink]]\ntype = ":                           `:5: `,
		socket + "ack_timout = '1s'":                  `:7: unknown key "sink.ack_timout"; did you mean ack_timeout?`,
		socket + "ack = 'yes'":                        `:7: `,
		socket + "timeout = 5":                        `:7: `,
		socket + "tls = true":                         `:7: `,
		socket + "[sink.tls]\npin = []":               `:8: unknown key "sink.tls.pin"; did you mean pins?`,
		socket + "[sink.tls]\nca = 'absent'":          `:4: sink socket: tls.ca: open `,
		socket + "ack = false\nack_timeout = '1s'":    `:4: sink socket: there is an ack timeout`,
		socket + "resend_window = '1s'":               `:4: sink socket: a resend window`,
		"[[sink]]\ntype = 'socket'\nname = 'siem'":    `:4: sink siem: address must be`,
		socket + "tls = { pin = [] }":                 `:7: unknown key "sink.tls.pin"; did you mean pins?`,
		"[[sink]]\ntype = 'syslog'":                   `:4: sink syslog: address must be`,
		"[[sink]]\ntype = 'file'\npath = 'absent/a'":  `:4: sink file: open `,
		"[[sink]]\ntype='stdout'\nbare=true\nkey='a'": `:4: sink stdout: bare lines have no key, and "a"`,
	} {
		_, err := routesIn(t, t.TempDir(), "[[sink]]\ntype = 'stdout'\nname = 'first'\n"+text)
		if err == nil || !strings.Contains(err.Error(), "audit.toml"+complaint) {
			t.Errorf("%q: got %v, want %s", text, err, complaint)
		}
	}
}

func TestASinkOutsideDoubleBracketsIsNotSkipped(t *testing.T) {
	for _, text := range []string{"[sink]\ntype = 'stdout'", "sink = [{ type = 'stdout' }]", "[[Sink]]\ntype = 'stdout'"} {
		if _, err := loadIn(t, t.TempDir(), text); err == nil || !strings.Contains(err.Error(), "audit.toml:1: ") {
			t.Errorf("%q: %v", text, err)
		}
	}
}
