//go:build soak

package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/internal/testutil/workload"
	"github.com/auditseal/auditseal/record"
)

var soakFor = flag.Duration("soak", 10*time.Minute, "how long to soak")

// A ledger holds the hashes of the receipts, and of what a sink has delivered.
type ledger struct {
	mu       sync.Mutex
	received map[record.Hash]bool
	receipts []record.Hash
}

func (l *ledger) receive(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			for reader, n := bufio.NewReaderSize(conn, 1<<20), 1; ; n++ {
				text, err := reader.ReadBytes('\n')
				if err != nil {
					break
				}
				l.mu.Lock()
				l.received[sha256.Sum256(text[:len(text)-1])] = true
				l.mu.Unlock()
				if reader.Buffered() == 0 {
					fmt.Fprintf(conn, "ack %d\n", n)
				}
			}
			conn.Close()
		}
	}()
	return listener.Addr().String()
}

func fetch(ctx context.Context, c *mortalCollector, address, route string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+route, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(c.token))
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK && response.StatusCode != http.StatusGone {
		err = fmt.Errorf("%s: %s", route, body)
	}
	return body, err
}

// TestSoak kills the collector again and again for the first third of the time.
// For the rest it only reloads it, and watches what it holds on to.
func TestSoak(t *testing.T) {
	l := &ledger{received: map[record.Hash]bool{}}
	c := &mortalCollector{t: t, dir: t.TempDir(), address: port.Address(t), config: writeFile(t, "soak.toml", fmt.Sprintf(`
protect = ["remote_addr"]
log = { segment_size = "2MiB", rotate_key = "20s", repeat_window = 20000 }
retention = { max_files = 12, allow_short = true }
alerts.verify_interval = "30s"
[[sink]]
type = "socket"
address = %q
[[sink]]
type = "file"
directory = "copies"
max_size = "4MiB"
max_files = 3
compress = "zstd"
format = "ocsf"
match = "outcome=denied"
`, l.receive(t)))}
	c.token = mustRun(t, "token", "create", "soak", "--allow", "append,read,export", "--tenant", "*", "--dir", c.dir)
	c.start()
	ctx, cancel := context.WithTimeout(t.Context(), *soakFor)
	defer cancel()
	var running sync.WaitGroup
	var steady atomic.Bool
	audit, address := c.connect(client.Options{Timeout: time.Minute}), c.address
	for seed := range uint64(16) {
		running.Go(func() {
			pace := time.Tick(16 * time.Millisecond)
			for event := range workload.Events(seed, 1<<30) {
				receipt, err := audit.Append(context.Background(), event)
				if err != nil {
					t.Error(err)
				}
				l.mu.Lock()
				l.receipts = append(l.receipts, receipt.Hash)
				l.mu.Unlock()
				<-pace
				if ctx.Err() != nil || err != nil {
					return
				}
			}
		})
	}
	running.Go(func() {
		routes := []string{"/v1/events?order=desc&q=principal=" + workload.Principal(7), "/v1/counts?by=action&by=outcome@1h", "/v1/events?q=nosuchword", "/v1/export?q=outcome=denied", "/v1/status"}
		for n, pace := 0, time.Tick(500*time.Millisecond); ctx.Err() == nil; n, _ = n+1, <-pace {
			wasSteady := steady.Load()
			// An export is broken off if its records are pruned meanwhile.
			if _, err := fetch(ctx, c, address, routes[n%len(routes)]); err != nil && wasSteady && ctx.Err() == nil && !strings.Contains(routes[n%len(routes)], "export") {
				t.Error(err)
			}
		}
	})

	const steps = 60
	gauges := []string{"go_goroutines", "process_open_fds", "process_resident_memory_bytes"}
	samples := map[string][]float64{}
	for step, pace := 0, time.Tick(*soakFor/steps); step < steps-1; step++ {
		<-pace
		if step < steps/3 {
			c.stop(syscall.SIGKILL)
			c.start()
			continue
		}
		steady.Store(true)
		metrics, err := fetch(ctx, c, address, "/metrics")
		logtest.Check(t, err)
		for _, name := range gauges {
			var value float64
			_, after, _ := bytes.Cut(metrics, []byte("\n"+name+" "))
			_, err := fmt.Fscan(bytes.NewReader(after), &value)
			logtest.Check(t, err)
			samples[name] = append(samples[name], value)
		}
		logtest.Check(t, c.process.Process.Signal(syscall.SIGHUP))
	}
	running.Wait()
	c.stop(syscall.SIGTERM)

	for _, name := range gauges {
		all := samples[name]
		early, late := slices.Sorted(slices.Values(all[10:20])), slices.Sorted(slices.Values(all[len(all)-10:]))
		t.Logf("%s: %.0f, and at the end %.0f", name, early[5], late[5])
		if late[5] > 1.25*early[5] {
			t.Errorf("%s grows: %v", name, all)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if lost := slices.DeleteFunc(slices.Clone(l.receipts), func(hash record.Hash) bool { return l.received[hash] }); len(lost) > 0 {
		t.Errorf("%d receipts' records never reached the sink", len(lost))
	}
	report := logtest.Intact(t, c.dir)
	alarms := slices.DeleteFunc(logtest.WithAction(t, os.DirFS(c.dir), "auditseal.alert"), func(r record.Record) bool { return !bytes.Contains(r.Detail, []byte("damaged")) })
	t.Logf("%d receipts; the log has %v", len(l.receipts), report.Seqs)
	if report.Pruned == nil || len(alarms) > 0 {
		t.Errorf("pruned %v, with %d false alarms", report.Pruned, len(alarms))
	}
}
