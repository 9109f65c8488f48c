package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/fleettest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/record"
)

// A fleetLoad writes through every node, with clients that fail over.
type fleetLoad struct {
	t        *testing.T
	stop     func()
	mu       sync.Mutex
	receipts []record.Receipt
}

func startFleetLoad(t *testing.T, nodes []*mortalCollector) *fleetLoad {
	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	load := &fleetLoad{t: t, stop: func() { cancel(); writers.Wait() }}
	t.Cleanup(load.stop)
	for i := range 2 * len(nodes) {
		opts := client.Options{Token: nodes[0].token, Timeout: 4 * time.Second}
		for j := range nodes {
			opts.Addresses = append(opts.Addresses, "http://"+nodes[(i+j)%len(nodes)].address)
		}
		audit, err := client.New(opts)
		logtest.Check(t, err)
		writers.Go(func() {
			defer audit.Close()
			for pace := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-pace {
				if receipt, err := audit.Append(ctx, auditseal.Event{Action: "load", Outcome: auditseal.Success}); err == nil {
					load.mu.Lock()
					load.receipts = append(load.receipts, receipt)
					load.mu.Unlock()
				}
			}
		})
	}
	return load
}

// flows waits for fresh receipts from as many logs.
func (l *fleetLoad) flows(logs int) {
	l.t.Helper()
	l.mu.Lock()
	before := len(l.receipts)
	l.mu.Unlock()
	fleettest.Eventually(l.t, "receipts flow", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		seen := map[string]bool{}
		for _, receipt := range l.receipts[before:] {
			seen[receipt.Log] = true
		}
		return len(l.receipts) > before+100 && len(seen) >= logs
	})
}

func (c *mortalCollector) status(route string) int {
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, "http://"+c.address+route, nil)
	logtest.Check(c.t, err)
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(c.token))
	response, err := http.DefaultClient.Do(request)
	logtest.Check(c.t, err)
	defer response.Body.Close()
	return response.StatusCode
}

// foldersOf returns the folder of each log that a node holds.
func foldersOf(t *testing.T, dir string) map[string]string {
	mirrors, err := filepath.Glob(filepath.Join(dir, "mirrors", "*"))
	logtest.Check(t, err)
	folders := map[string]string{}
	for _, folder := range append(mirrors, dir) {
		log, _, _ := strings.Cut(string(logtest.Read(t, folder, "log.pub")), "+")
		folders[log] = folder
	}
	return folders
}

func TestAFleetOutlivesItsLeaderItsNodesAndTheirDisks(t *testing.T) {
	t.Parallel()
	cluster := fleettest.Start(t, 3, nil)
	var nodes []*mortalCollector
	for i := range 3 {
		node := &mortalCollector{t: t, dir: t.TempDir(), address: port.Address(t)}
		node.config = writeFile(t, "node.toml", "log = { segment_size = \"64KiB\", rotate_key = \"2s\" }\ndelivery.timeout = \"2s\"\n"+cluster.Section(fmt.Sprint("node-", i)))
		if i == 0 {
			node.token = mustRun(t, "token", "create", "service", "--allow", "append,read", "--tenant", "*", "--dir", node.dir)
		} else {
			node.token = nodes[0].token
		}
		node.start()
		fleettest.Eventually(t, "the node is ready, and knows the token", func() bool { return node.status("/readyz") == 200 && node.status("/v1/me") == 200 })
		nodes = append(nodes, node)
	}
	load := startFleetLoad(t, nodes)
	load.flows(3)

	leader := cluster.Leader()
	cluster.Stop(leader)
	load.flows(1)

	// Without a quorum nothing gets a receipt.
	second := cluster.Leader()
	cluster.Stop(second)
	for _, node := range nodes {
		_, err := node.connect(client.Options{Timeout: time.Second}).Append(t.Context(), auditseal.Event{Action: "unsafe", Outcome: auditseal.Success})
		if !errors.Is(err, auditseal.ErrFailed) && !errors.Is(err, auditseal.ErrNotAvailable) {
			t.Fatalf("without a quorum: %v", err)
		}
		fleettest.Eventually(t, "the node is not ready", func() bool { return node.status("/readyz") == http.StatusServiceUnavailable })
	}
	cluster.Resume(leader)
	cluster.Resume(second)
	load.flows(1)

	nodes[1].stop(syscall.SIGKILL)
	load.flows(1)
	nodes[1].start()

	load.stop()
	receipts := load.receipts
	fleettest.Eventually(t, "the last node is ready", func() bool { return nodes[2].status("/readyz") == 200 })
	load = startFleetLoad(t, nodes)
	load.flows(3)
	nodes[2].stop(syscall.SIGKILL)
	lostKey := writeFile(t, "lost.pub", string(logtest.Read(t, nodes[2].dir, "log.pub")))
	lost := logtest.Save(t, logtest.Load(t, nodes[2].dir))
	logtest.Check(t, os.RemoveAll(nodes[2].dir))
	load.flows(1)

	mustRun(t, "restore", "node-2", "--dir", nodes[2].dir, "--config", nodes[2].config, "--key", lostKey)
	lostLog, _, _ := strings.Cut(string(logtest.Read(t, "", lostKey)), "+")
	restored := mustRun(t, "query", "--dir", foldersOf(t, nodes[2].dir)[lostLog])
	if original := mustRun(t, "query", "--dir", lost, "log="+lostLog); !strings.HasPrefix(original, restored) {
		t.Error("the restored log is not the lost one, byte for byte")
	}
	if !strings.Contains(mustRun(t, "query", "--dir", nodes[2].dir, "action=auditseal.log.created", "detail.predecessor.log="+lostLog), lostLog) {
		t.Error("the successor does not name the restored log")
	}
	nodes[2].start()
	load.stop()
	receipts = append(receipts, load.receipts...)

	last := map[string]int64{}
	for _, receipt := range receipts {
		last[receipt.Log] = max(last[receipt.Log], receipt.Seq)
	}
	for _, node := range []*mortalCollector{nodes[0], nodes[2]} {
		for log, seq := range last {
			fleettest.Eventually(t, "a node can prove each log's last receipt", func() bool { return node.status(fmt.Sprintf("/v1/proof/%d?log=%s", seq, log)) == 200 })
		}
		node.stop(syscall.SIGTERM)
		stored := map[string][]record.Record{}
		for log, folder := range foldersOf(t, node.dir) {
			logtest.Intact(t, folder)
			stored[log] = logtest.Records(t, os.DirFS(folder))
		}
		for _, receipt := range receipts {
			if stored[receipt.Log][receipt.Seq].Hash() != receipt.Hash {
				t.Fatalf("the record of %+v is changed", receipt)
			}
		}
		if alarms := mustRun(t, "query", "--dir", node.dir, "action=auditseal.alert", "detail.rule=mirror-broken"); alarms != "" {
			t.Errorf("false alarms:\n%s", alarms)
		}
	}
	t.Logf("%d receipts of %d logs", len(receipts), len(last))
}

func TestCommandsWithoutACollectorDoNotOverlookTheFleet(t *testing.T) {
	t.Parallel()
	config, dir := writeFile(t, "node.toml", fleettest.Start(t, 1, nil).Section("a")), t.TempDir()
	fails := func(want string, args ...string) {
		t.Helper()
		if _, said, code := run(t, "", append(args, "--config", config)...); code == 0 || !strings.Contains(said, want) {
			t.Errorf("%s: exit code %d\n%s", args[0], code, said)
		}
	}
	mustRun(t, "token", "create", "service", "--allow", "read", "--tenant", "*", "--dir", dir)
	fails("NOT confirmed", "erase", "ana", "--yes", "--dir", dir)

	mustRun(t, "append", writeFile(t, "events.jsonl", `{"action":"doc.read","outcome":"success"}`+"\n"), "--dir", dir, "--config", config)
	log, _, _ := strings.Cut(string(logtest.Read(t, dir, "log.pub")), "+")
	mustRun(t, "restore", log, "--dir", t.TempDir(), "--config", config)
	fails("restored already", "restore", log, "--dir", t.TempDir())
}
