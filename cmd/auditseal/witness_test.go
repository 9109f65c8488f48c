package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/certtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// startWitness returns a running witness, with the key and the address that it printed.
func startWitness(t *testing.T, args ...string) (command *exec.Cmd, key, url string) {
	command = exec.CommandContext(t.Context(), "auditseal", append([]string{"witness"}, args...)...)
	output, err := command.StdoutPipe()
	logtest.Check(t, err)
	command.Stderr = command.Stdout
	logtest.Check(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() }) // it is killed, unless the test has stopped it
	lines := bufio.NewScanner(output)
	lines.Scan()
	key = lines.Text()
	lines.Scan()
	if url = regexp.MustCompile(`https?://[0-9.:]+`).FindString(lines.Text()); url == "" {
		t.Fatalf("the witness says %q and %q", key, lines.Text())
	}
	return command, key, url
}

func TestAWitnessOnAnotherMachineExposesRoot(t *testing.T) {
	t.Parallel()
	expect := func(stdin string, code int, pattern string, args ...string) {
		t.Helper()
		if stdout, stderr, got := run(t, stdin, args...); got != code || !regexp.MustCompile(pattern).MatchString(stdout+stderr) {
			t.Fatalf("auditseal %v: exit code %d, want %d and %q\n%s%s", args, got, code, pattern, stdout, stderr)
		}
	}
	event := func(outcome string) string {
		return fmt.Sprintf(`{"action":"key.sign","principal":"root","outcome":%q}`, outcome)
	}
	dir, state, root := logtest.Dir(t), t.TempDir(), certtest.Root(t)
	mustRun(t, "init", "--dir", dir)
	public, forged := filepath.Join(dir, "log.pub"), logtest.Save(t, os.DirFS(dir))
	server, client := root.Issue(t, "127.0.0.1"), root.Issue(t, "payments")

	process, key, url := startWitness(t, "--listen", "127.0.0.1:0", "--state", state, "--name", "example.com/w", "--log", public,
		"--tls-cert", server.CertFile, "--tls-key", server.KeyFile)
	configure := func(url, more string) string {
		return "--config=" + writeFile(t, "auditseal.toml", fmt.Sprintf("[[witness]]\nurl = %q\nkey = %q\ntls.ca = %q\n%s", url, key, root.CertFile, more))
	}
	config := configure(url, "")
	expect("", 0, `Witness +example.com/w: has cosigned nothing yet`, "status", "--dir", dir, config)
	expect(event("denied"), 0, `Sealed 1 event`, "append", "--dir", dir, config)
	expect("", 0, `example.com/w: cosigned through seq 1 at 2`, "status", "--dir", dir)
	expect("", 0, `"witnesses": \[[^]]*"size": 2,\s+"cosigned_at"`, "status", "--dir", dir, "--json")
	expect("", 2, `is in use by`, "witness", "--listen", "127.0.0.1:0", "--state", state, "--log", public)
	logtest.Check(t, process.Process.Signal(syscall.SIGTERM))
	logtest.Check(t, process.Wait())

	_, again, url := startWitness(t, "--config", writeFile(t, "witness.toml", fmt.Sprintf(
		"[witnessing]\nlisten = '127.0.0.1:0'\nstate = %q\nlogs = [%q]\ntls = {cert = %q, key = %q, client_ca = %q}",
		state, strings.Fields(string(logtest.Read(t, dir, "log.pub")))[0], server.CertFile, server.KeyFile, root.CertFile)))
	if again != key {
		t.Fatalf("the key was %s, and is %s", key, again)
	}
	demand := []string{"verify", "--key", public, "--witness", filepath.Join(state, "witness.pub"), "--witness-url", url}
	expect("", 2, `--witness-url: `, append(demand, dir, configure(url, ""))...)
	config = configure(url, fmt.Sprintf("tls.cert = %q\ntls.key = %q", client.CertFile, client.KeyFile))
	expect("", 0, `example.com/w vouches for the records up to seq 1, and had seen no later one at 2`, append(demand, dir, config)...)

	expect(event("success"), 0, `Sealed 1 event`, "append", "--dir", forged)
	expect(event("success"), 2, `old copy of the log: the witness example.com/w holds a signed checkpoint`, "append", "--dir", forged, config)
	expect("", 0, `Intact`, "verify", forged, "--key", public)
	expect("", 0, `OLD COPY .* through seq 1 differ from the folder's`, "status", "--dir", forged)
	expect("", 2, `no cosignature of the witness`, "verify", forged, "--witness", key)
	expect("", 1, `not the records that the latest checkpoint of the witness example.com/w was signed over`, append(demand, forged, config)...)

	expect("", 2, `take it out of the configuration`, "witness", "forget", "example.com/w", "--dir", dir, config)
	expect("", 0, `no longer waits`, "witness", "forget", "example.com/w", "--dir", dir)
	expect("", 0, `"witnesses": \[\]`, "status", "--dir", dir, "--json")
	expect("", 2, `--witness does not apply to lines`, "verify", public, "--witness", key)
	expect("", 2, `one --witness-url for each --witness`, "verify", dir, "--witness-url", url)
	expect("", 2, `--log: neither a verifier key`, "witness", "--listen", "127.0.0.1:0", "--state", state, "--log", "missing.pub")
}
