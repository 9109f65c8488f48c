package main

import (
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"filippo.io/age"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/record"
)

// age-key IDENTITY RECIPIENTS writes a new age key to two files.
func writeAgeKey(ts *testscript.TestScript, _ bool, args []string) {
	identity, err := age.GenerateX25519Identity()
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(identity.String()+"\n"), 0o600))
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(identity.Recipient().String()+"\n"), 0o600))
}

func TestTheBackupGuidesScriptHasItsCommandsInOrder(t *testing.T) {
	script := string(logtest.Read(t, "testdata/script", "backup.txtar"))
	for text := range strings.Lines(string(logtest.Read(t, logtest.Root(t), "docs/guides/backup.md"))) {
		if command := strings.TrimSpace(text); strings.HasPrefix(command, "auditseal ") {
			var found bool
			if _, script, found = strings.Cut(script, " "+command+"\n"); !found {
				t.Fatalf("backup.txtar does not run %q next", command)
			}
		}
	}
}

func TestOneBackupAtATime(t *testing.T) {
	t.Parallel()
	to, err := disk.OpenLocked(t.TempDir())
	logtest.Check(t, err)
	defer to.Close()
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(1))
	if _, stderr, code := run(t, "", "backup", to.Path(), "--dir", dir); code != 2 || !strings.Contains(stderr, "another backup is running") {
		t.Errorf("exit code %d: %s", code, stderr)
	}
}

func (c *mortalCollector) get(token, path string) (int, string) {
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, "http://"+c.address+path, nil)
	logtest.Check(c.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	logtest.Check(c.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	logtest.Check(c.t, err)
	return response.StatusCode, string(body)
}

// backUpUnderLoad returns all receipts, and how many of them came before the last backup that finished.
func backUpUnderLoad(c *mortalCollector, random *rand.Rand, kept string, args []string) (receipts []record.Receipt, backedUp int) {
	t, load := c.t, newCrowd(c, 10*time.Second, func(error) bool { return false })
	var took time.Duration
	for round := range 7 {
		load.awaitMore(t, 100)
		if round%4 == 0 {
			load.mu.Lock()
			backedUp = len(load.receipts)
			load.mu.Unlock()
			began := time.Now()
			mustRun(t, args...)
			took = time.Since(began)
			continue
		}
		process := exec.CommandContext(t.Context(), "auditseal", args...)
		logtest.Check(t, process.Start())
		timer := time.AfterFunc(time.Duration(random.Int64N(int64(took))), func() { _ = process.Process.Kill() }) // it may have ended
		if err := process.Wait(); err != nil && process.ProcessState.Exited() {
			t.Fatal(err)
		}
		timer.Stop()
		mustRun(t, "verify", args[1], "--key", kept)
	}
	load.awaitMore(t, 100) // which are lost with the folder
	return load.dismiss(), backedUp
}

func TestACollectorIsBackedUpLostAndRestoredTwice(t *testing.T) {
	t.Parallel()
	identity, err := age.GenerateX25519Identity()
	logtest.Check(t, err)
	key, random := writeFile(t, "backup.key", identity.String()), rand.New(rand.NewPCG(5, 6))
	c := &mortalCollector{t: t, dir: t.TempDir(), address: port.Address(t)}
	c.config = writeFile(t, "auditseal.toml", "protect = [\"principal\", \"detail.note\"]\n[log]\nsegment_size = \"256KiB\"\n")
	token := func(name, allow string) string {
		return strings.TrimSpace(mustRun(t, "token", "create", name, "--allow", allow, "--dir", c.dir, "--config", c.config))
	}
	c.token = token("service", "append")
	reader, revealer := token("reader", "read"), token("revealer", "read,reveal")
	kept := writeFile(t, "log.pub", string(logtest.Read(t, c.dir, folder.PublicKeys)))

	var all, backedUp []record.Receipt
	for generation := range 2 {
		c.start()
		_, err := c.connect(client.Options{}).Append(t.Context(), auditseal.Event{Action: "visit", Outcome: auditseal.Success, Principal: fmt.Sprint("patient-", generation)})
		logtest.Check(t, err)
		to := filepath.Join(t.TempDir(), "backup")
		receipts, n := backUpUnderLoad(c, random, kept, []string{"backup", to, "--dir", c.dir, "--encrypt-to", identity.Recipient().String()})
		all, backedUp = append(all, receipts...), append(backedUp, receipts[:n]...)
		c.stop(syscall.SIGKILL)
		logtest.Check(t, os.RemoveAll(c.dir))
		mustRun(t, "restore", to, "--dir", c.dir, "--config", c.config, "--key", kept, "--decrypt-with", key)
	}
	c.start()
	load := newCrowd(c, 10*time.Second, func(error) bool { return false })
	load.awaitMore(t, 100)
	last := load.dismiss()
	all, backedUp = append(all, last...), append(backedUp, last...)

	if status, body := c.get(revealer, "/v1/events?q=action%3Dvisit&reveal=true"); status != http.StatusOK || strings.Count(body, "patient-") != 2 {
		t.Errorf("with reveal: %d %s", status, body)
	}
	if status, body := c.get(reader, "/v1/events?q=action%3Dvisit"); status != http.StatusOK || strings.Count(body, `"action":"visit"`) != 2 || strings.Contains(body, "patient-") {
		t.Errorf("without reveal: %d %s", status, body)
	}
	if status, body := c.get(reader, "/v1/events?q=action%3Dvisit&reveal=true"); status != http.StatusForbidden {
		t.Errorf("asking to reveal without the permission: %d %s", status, body)
	}
	c.stop(syscall.SIGTERM)
	mustRun(t, "verify", c.dir, "--key", kept)

	type place struct {
		log string
		seq int64
	}
	given, stored := map[place]bool{}, map[place]record.Hash{}
	for _, receipt := range all {
		if at := (place{receipt.Log, receipt.Seq}); given[at] {
			t.Fatalf("%v was given twice", at)
		} else {
			given[at] = true
		}
	}
	logs, err := fs.Glob(os.DirFS(c.dir), folder.Predecessors+"/*")
	logtest.Check(t, err)
	for _, log := range append(logs, ".") {
		for _, r := range logtest.Records(t, os.DirFS(filepath.Join(c.dir, log))) {
			stored[place{r.Log, r.Seq}] = r.Hash()
		}
	}
	for _, receipt := range backedUp {
		if stored[place{receipt.Log, receipt.Seq}] != receipt.Hash {
			t.Fatalf("the record of receipt %+v is lost or changed", receipt)
		}
	}
	if len(logs) != 2 || len(backedUp) == len(all) {
		t.Errorf("%d predecessors; %d of %d receipts were backed up", len(logs), len(backedUp), len(all))
	}
}
