//go:build integration

// Package viewer_test drives the viewer of the real program in headless Chromium.
package viewer_test

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

var program string

func TestMain(m *testing.M) {
	flag.Parse()
	home, err := os.MkdirTemp("", "auditseal-viewer-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(home)
	program = filepath.Join(home, "auditseal")
	if output, err := exec.Command("go", "-C", "../..", "build", "-o", program, "./cmd/auditseal").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, output))
	}
	m.Run()
}

// A collector is `auditseal serve`, on a port of loopback.
type collector struct {
	t        testing.TB
	dir, url string
	// tokens are those that it printed, the admin's first.
	tokens []string
	stop   func()
}

func serveNew(t testing.TB) *collector { return serveDir(t, logtest.Dir(t)) }

func serveDir(t testing.TB, dir string, flags ...string) *collector {
	c := serve(t, append(flags, "--dir", dir)...)
	c.dir = dir
	return c
}

func serve(t testing.TB, flags ...string) *collector {
	t.Helper()
	command := exec.Command(program, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
	talk, err := command.StderrPipe()
	logtest.Check(t, err)
	logtest.Check(t, command.Start())
	c := &collector{t: t, stop: sync.OnceFunc(func() {
		_ = command.Process.Signal(os.Interrupt) // Wait tells if it had ended
		rest, _ := io.ReadAll(talk)
		if err := command.Wait(); err != nil {
			t.Errorf("serve: %v: %s", err, rest)
		}
	})}
	t.Cleanup(c.stop)
	for lines := bufio.NewScanner(talk); lines.Scan(); {
		text := strings.TrimSpace(lines.Text())
		if strings.HasPrefix(text, "asl_") {
			c.tokens = append(c.tokens, text)
		} else if _, rest, ok := strings.Cut(text, "its log, "); ok {
			c.dir, _, _ = strings.Cut(rest, ", is removed")
		} else if address, ok := strings.CutPrefix(text, "The viewer is at "); ok {
			c.url = strings.TrimSuffix(address, "/")
			return c
		}
	}
	t.Fatal("serve did not say where the viewer is")
	return nil
}

// run returns what a command prints about the collector's log.
func (c *collector) run(arguments ...string) string {
	c.t.Helper()
	output, err := exec.Command(program, append(arguments, "--dir", c.dir)...).Output()
	logtest.Check(c.t, err)
	return strings.TrimSpace(string(output))
}

func (c *collector) count(terms ...string) string {
	c.t.Helper()
	answer := c.run(append([]string{"query", "--count"}, terms...)...)
	return strings.TrimSuffix(strings.TrimPrefix(answer, `{"count":`), "}")
}

func (c *collector) send(events ...string) {
	c.t.Helper()
	request, err := http.NewRequest(http.MethodPost, c.url+"/v1/events", strings.NewReader(strings.Join(events, "\n")))
	logtest.Check(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.tokens[0])
	response, err := http.DefaultClient.Do(request)
	logtest.Check(c.t, err)
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK {
		c.t.Fatalf("%s: %s", response.Status, body)
	}
}

// numbered returns n events, one a minute from the start of June 2026. Every tenth is denied.
func numbered(n int) (events []string) {
	for i := range n {
		outcome := "success"
		if i%10 == 0 {
			outcome = "denied"
		}
		events = append(events, fmt.Sprintf(`{"ts":"2026-06-01T%02d:%02d:00Z","action":"invoice.void","outcome":%q,"principal":"user-%d","resource":"A-%d"}`, i/60, i%60, outcome, i%3, i))
	}
	return events
}

// behindProxy puts a proxy before the collector, which adds members to the answers of some routes.
func (c *collector) behindProxy(members map[string]string) {
	target, err := url.Parse(c.url)
	logtest.Check(c.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(response *http.Response) error {
		added, ok := members[response.Request.URL.Path]
		if !ok {
			return nil
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		response.Header.Del("Content-Length")
		response.Body = io.NopCloser(strings.NewReader(fmt.Sprintf("%s,%s}", bytes.TrimSuffix(body, []byte("}\n")), added)))
		return err
	}
	server := httptest.NewServer(proxy)
	c.t.Cleanup(server.Close)
	c.url = server.URL
}
