package main

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal/record"
)

// A process is the program, running, with pipes at both ends.
type process struct {
	*exec.Cmd
	in  io.WriteCloser
	out *bufio.Reader
}

func start(t *testing.T, args ...string) *process {
	t.Helper()
	p := &process{Cmd: exec.CommandContext(t.Context(), "auditseal", args...)}
	var err error
	if p.in, err = p.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	out, err := p.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	p.out = bufio.NewReader(out)
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Wait() }) // the context has ended it
	return p
}

func TestKilledUnderLoadKeepsEveryReceipt(t *testing.T) {
	t.Parallel()
	const rounds = 30
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	config := writeFile(t, "small.toml", "[log]\nsegment_size = \"48KiB\"\nrotate_key = \"20ms\"\nrepeat_window = 500\n")
	var receipts []record.Receipt
	for round := range rounds {
		p := start(t, "append", "--receipts", "--dir", dir, "--config", config)
		go func() {
			for n := range 20_000 {
				if _, err := fmt.Fprintf(p.in, `{"event_id":"%d-%d","action":"load","outcome":"ok"}`+"\n", round, n); err != nil {
					return
				}
			}
		}()
		stop, signal := 1+random.IntN(400), os.Signal(syscall.SIGKILL)
		if round%5 == 4 {
			signal = syscall.SIGTERM
		}
		for n := 1; ; n++ {
			text, err := p.out.ReadBytes('\n')
			if err != nil {
				if n <= stop {
					t.Fatalf("round %d: the writer ended by itself", round)
				}
				break
			}
			var receipt record.Receipt
			if err := json.Unmarshal(text, &receipt); err != nil {
				t.Fatal(err)
			}
			receipts = append(receipts, receipt)
			if n == stop {
				if err := p.Process.Signal(signal); err != nil {
					t.Fatal(err)
				}
			}
		}
		_ = p.Wait() // it was killed
		if report, _, code := run(t, "", "verify", dir); code != 0 && (code != 3 || signal == syscall.SIGTERM) {
			t.Fatalf("round %d: verify exits %d after %v\n%s", round, code, signal, report)
		}
	}
	mustRun(t, "append", "--dir", dir)
	mustRun(t, "verify", dir)
	lines := strings.Split(mustRun(t, "query", "--dir", dir), "\n")
	for _, receipt := range receipts {
		if receipt.Seq >= int64(len(lines)) || sha256.Sum256([]byte(lines[receipt.Seq])) != receipt.Hash {
			t.Fatalf("the record of receipt %+v is lost or changed", receipt)
		}
	}
}

func TestPipeCommitsAsLinesArriveAndFollowSeesThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	mustRun(t, "init", "--dir", dir)
	follower := start(t, "query", "--follow", "action=ping", "--dir", dir)
	writer := start(t, "append", "--receipts", "--dir", dir, "--config", writeFile(t, "tiny.toml", "[log]\nsegment_size = 1\n"))
	for n := range 3 {
		id := fmt.Sprintf(`"event_id":"ping-%d"`, n)
		fmt.Fprintf(writer.in, `{%s,"action":"ping","outcome":"success"}`+"\n", id)
		for _, p := range []*process{writer, follower} {
			if text, err := p.out.ReadString('\n'); !strings.Contains(text, id) {
				t.Fatalf("%v printed %q, %v; want %s", p.Args, text, err, id)
			}
		}
	}
	_, stderr, code := run(t, "", "append", "--dir", dir)
	if holder := fmt.Sprint("process ", writer.Process.Pid); code != 2 || !strings.Contains(stderr, holder) {
		t.Errorf("a second writer exits %d with %q; want 2, and %q named", code, stderr, holder)
	}
	if proof := mustRun(t, "prove", "3", "--dir", dir); !strings.Contains(proof, "index 3\n") {
		t.Errorf("proof of the newest record of a live log:\n%s", proof)
	}
	mustRun(t, "verify", dir)
}
