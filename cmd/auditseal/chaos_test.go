package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A mortal receiver dies at random, and loses what it had not confirmed. The
// next connection finds it restarted.
type mortal struct {
	mu     sync.Mutex
	random *rand.Rand
	lines  []string
	spared bool
	deaths int
}

// take keeps a line, unless the receiver dies before or after doing so.
func (m *mortal) take(text string) (alive bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	fate := m.random.IntN(600)
	if fate != 0 || m.spared {
		m.lines = append(m.lines, text)
	}
	if alive = fate > 1 || m.spared; !alive {
		m.deaths++
	}
	return alive
}

func (m *mortal) listen(t *testing.T, acks bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			for reader, n := bufio.NewReader(conn), 1; ; n++ {
				text, err := reader.ReadString('\n')
				if err != nil || !m.take(text) {
					break
				}
				if acks && reader.Buffered() == 0 {
					fmt.Fprintf(conn, "ack %d\n", n)
				}
			}
			conn.Close()
		}
	}()
	return listener.Addr().String()
}

func (m *mortal) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	for text := range bytes.Lines(body) {
		if err != nil || !m.take(string(text)) {
			panic(http.ErrAbortHandler)
		}
	}
}

func (m *mortal) spare() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.spared = true
}

func withoutRepeats(lines []string) string {
	seen := map[string]bool{}
	return strings.Join(slices.DeleteFunc(lines, func(text string) bool {
		repeated := seen[text]
		seen[text] = true
		return repeated
	}), "")
}

func TestEveryReceiverEndsWithEveryRecord(t *testing.T) {
	t.Parallel()
	receivers := make([]*mortal, 3)
	for i := range receivers {
		receivers[i] = &mortal{random: rand.New(rand.NewPCG(7, uint64(i)))}
	}
	web := httptest.NewServer(receivers[2])
	defer web.Close()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(3, 4))
	config := writeFile(t, "sinks.toml", fmt.Sprintf(`
log = { segment_size = "64KiB", rotate_key = "50ms" }
delivery = { drain = "1m" }
[[sink]]
name = "acked"
type = "socket"
address = %q
[[sink]]
name = "silent"
type = "socket"
address = %q
ack = false
[[sink]]
type = "http"
url = %q
[[sink]]
type = "file"
path = "copy.jsonl"
`, receivers[0].listen(t, true), receivers[1].listen(t, false), web.URL))

	for round := range 15 {
		p := start(t, "append", "--receipts", "--dir", dir, "--config", config)
		for n := range 20 + random.IntN(300) {
			fmt.Fprintf(p.in, `{"action":"load","outcome":"success","resource":"%d-%d"}`+"\n", round, n)
			if _, err := p.out.ReadString('\n'); err != nil {
				t.Fatalf("round %d: the writer ended by itself", round)
			}
		}
		fmt.Fprintln(p.in, `{"action":"last","outcome":"unknown"}`)
		logtest.Check(t, p.Process.Kill())
		_ = p.Wait() // it was killed
	}
	for _, receiver := range receivers {
		receiver.spare()
	}
	mustRun(t, "append", "--dir", dir, "--config", config)

	want := mustRun(t, "query", "--dir", dir)
	for i, receiver := range receivers {
		receiver.mu.Lock()
		if got := withoutRepeats(receiver.lines); got != want || receiver.deaths == 0 {
			t.Errorf("after %d deaths, receiver %d has %d of %d bytes, or another order", receiver.deaths, i, len(got), len(want))
		}
		receiver.mu.Unlock()
	}
	if copied := logtest.Read(t, filepath.Dir(config), "copy.jsonl"); withoutRepeats(slices.Collect(strings.Lines(string(copied)))) != want {
		t.Error("the file differs from the log")
	}
}
