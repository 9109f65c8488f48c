package retention_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

// smallDisk returns the root of a real file system of 2 MiB. To mount one, the
// test runs again in namespaces of its own; the first run then gets false.
func smallDisk(t *testing.T) (root string, ok bool) {
	const variable = "AUDITSEAL_TEST_DISK"
	if root := os.Getenv(variable); root != "" {
		if err := syscall.Mount("none", root, "tmpfs", 0, "size=2m"); err != nil {
			need.Skip(t, "cannot mount a tmpfs: %v", err)
		}
		return root, true
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), variable+"="+t.TempDir())
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := again.CombinedOutput()
	if _, failed := errors.AsType[*exec.ExitError](err); failed {
		t.Fatalf("%s", output)
	}
	if err != nil || bytes.Contains(output, []byte("--- SKIP")) {
		need.Skip(t, "this system allows no private mount: %v %s", err, output)
	}
	return "", false
}

// fill takes all free space.
func fill(t *testing.T, root string) {
	file, err := os.CreateTemp(root, "fill")
	logtest.Check(t, err)
	defer file.Close()
	if _, err := file.Write(make([]byte, 2<<20)); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk is not full: %v", err)
	}
}

// exhaust appends until the log refuses, and returns the last receipt.
func exhaust(t *testing.T, log *auditseal.Log) (last auditseal.Receipt) {
	for n := 0; ; n++ {
		receipt, err := log.Append(t.Context(), logtest.Event(n))
		if err != nil {
			return last
		}
		last = receipt
	}
}

func pruneOnAFullDisk(t *testing.T, restart bool) {
	root, ok := smallDisk(t)
	if !ok {
		return
	}
	dir, opts := filepath.Join(root, "audit"), auditseal.Options{SegmentSize: 16 << 10}
	log := logtest.Open(t, dir, opts)
	receipts := logtest.Append(t, log, logtest.Events(400)...)
	logtest.Check(t, log.Close())
	log = logtest.Open(t, dir, opts)
	fill(t, root)
	last := max(exhaust(t, log).Seq, receipts[399].Seq)
	if restart {
		_ = log.Close() // it has no room for a checkpoint
		fill(t, root)
		log = logtest.Open(t, dir, opts)
	}

	planner := retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}}
	plan, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &planner)
	if err != nil || len(plan.Segments) == 0 || logtest.Segments(t, os.DirFS(dir))[0].First != plan.Record.FirstSeq {
		t.Fatalf("%+v, %v", plan, err)
	}
	if after := logtest.Append(t, log, logtest.Event(0))[0].Seq; after <= last+1 {
		t.Errorf("seq %d follows seq %d and a pruning", after, last)
	}
	logtest.Check(t, log.Close())
	logtest.Intact(t, dir)
}

func TestARunningWriterPrunesAFullDisk(t *testing.T) { pruneOnAFullDisk(t, false) }

func TestANewWriterPrunesAFullDisk(t *testing.T) { pruneOnAFullDisk(t, true) }
