package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
)

func numberedEvents(n int) string {
	var lines strings.Builder
	for i := range n {
		fmt.Fprintf(&lines, `{"action":"invoice.void","outcome":"success","principal":"ana","resource":"A-%d"}`+"\n", i)
	}
	return lines.String()
}

const shortRetention = "[log]\nsegment_size = \"4KiB\"\n[retention]\nmax_files = 1\n"

func TestArchiveCommands(t *testing.T) {
	t.Parallel()
	runArchiveScript(t, "testdata/archive.txtar")
}

func TestTheArchiveIsPartOfTheHistory(t *testing.T) {
	t.Parallel()
	runArchiveScript(t, "testdata/archive_history.txtar")
}

func runArchiveScript(t *testing.T, script string) {
	server := archivetest.Start(t)
	runScripts(t, testscript.Params{
		Files: []string{script},
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("AWS_ENDPOINT_URL", server.Endpoint)
			env.Setenv("AWS_ACCESS_KEY_ID", archivetest.AccessKey)
			env.Setenv("AWS_SECRET_ACCESS_KEY", archivetest.SecretKey)
			env.Setenv("EVENTS", writeFile(t, "events.jsonl", numberedEvents(40)))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":  exits,
			"flip":   flipBit,
			"refuse": func(*testscript.TestScript, bool, []string) { server.Inject(archivetest.Refuse) },
			"admit":  func(*testscript.TestScript, bool, []string) { server.Inject(nil) },
			"spoil":  func(*testscript.TestScript, bool, []string) { server.Put(server.Keys("records/")[1], []byte("x")) },
		},
	})
}

func TestKilledWhileArchiving(t *testing.T) {
	t.Parallel()
	const rounds, events = 10, 40
	server, dir := archivetest.Start(t), t.TempDir()
	config := writeFile(t, "archive.toml", shortRetention+server.Section())
	finish := func() {
		if _, stderr, code := run(t, numberedEvents(events), "append", "--dir", dir, "--config", config); code != 0 {
			t.Fatal(stderr)
		}
	}
	finish()
	for round := range rounds {
		var puts atomic.Int64
		reached := make(chan struct{})
		server.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method != http.MethodPut || puts.Add(1) != int64(round/2+1) {
				server.ServeHTTP(w, r)
				return
			}
			if round%2 == 0 { // the object arrives, and the writer never hears of it
				server.ServeHTTP(w, r)
			}
			_, _ = io.Copy(io.Discard, r.Body)
			close(reached)
			<-r.Context().Done()
		})
		writer := start(t, "append", "--receipts", "--dir", dir, "--config", config)
		_, _ = io.WriteString(writer.in, numberedEvents(events))
		_ = writer.in.Close()
		if _, err := writer.out.ReadString('\n'); err != nil {
			t.Fatal(err)
		}
		<-reached
		_ = writer.Process.Kill()
		_ = writer.Wait()
		server.Inject(nil)
		mustRun(t, "verify", archivetest.URL, "--config", config, "--key", dir+"/log.pub", "--keep", "400d")
	}
	finish()
	mustRun(t, "verify", archivetest.URL, "--config", config, "--key", dir+"/log.pub", "--keep", "400d")
	if found := mustRun(t, "query", "--dir", archivetest.URL, "--config", config, "resource=A-0"); strings.Count(found, "\n") != rounds+2 {
		t.Errorf("each run's first event should be there once:\n%s", found)
	}
}
