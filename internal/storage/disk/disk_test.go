package disk_test

import (
	"io/fs"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestWriteFileLeavesTheOldOrTheNew(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(120) {
		fsys, left := faultfs.New(seed), int(seed%8)
		logtest.Check(t, disk.WriteFile(fsys, "file", []byte("old")))
		fsys.Inject(func(string, string) bool { left--; return left < 0 })
		err := disk.WriteFile(fsys, "file", []byte("newer"))
		got, _ := fs.ReadFile(fsys.PowerCut(), "file")
		outcomes[string(got)]++
		if string(got) != "newer" && (err == nil || string(got) != "old") {
			t.Fatalf("seed %d: %q after %v", seed, got, err)
		}
	}
	if len(outcomes) != 2 {
		t.Errorf("the outcomes are %v", outcomes)
	}
}

// The crash tests are worth only as much as a power cut is harsh.
func TestPowerCutLosesWhatWasNotSynced(t *testing.T) {
	lostName, lostData := false, false
	for seed := range uint64(30) {
		fsys := faultfs.New(seed)
		file, err := fsys.OpenWrite("file")
		logtest.Check(t, err)
		logtest.Check(t, disk.Rewrite(file, 0, []byte("data")))
		fsys.Inject(func(op, _ string) bool { return op == "sync" })
		if file.Sync() == nil {
			t.Fatal("the fault is ignored")
		}
		fsys.Inject(nil)
		logtest.Check(t, file.Sync())
		got, err := fs.ReadFile(fsys.PowerCut(), "file")
		lostName, lostData = lostName || err != nil, lostData || err == nil && string(got) != "data"
	}
	if !lostName || !lostData {
		t.Errorf("lost a name: %t; lost data after a failed sync: %t", lostName, lostData)
	}
}

func TestHolder(t *testing.T) {
	dir := logtest.Dir(t)
	claimed, err := disk.OpenLocked(dir)
	logtest.Check(t, err)
	during := disk.LockHolder(dir)
	logtest.Check(t, claimed.Close())
	if after := disk.LockHolder(dir); during == "" || after != "" {
		t.Errorf("the holder is %q, then %q", during, after)
	}
}
