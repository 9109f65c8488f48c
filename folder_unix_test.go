//go:build unix

// Windows has no file modes, and does not let an open file be removed.

package auditseal_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestOneWriterAtATime(t *testing.T) {
	dir := logtest.Dir(t)
	first := logtest.Open(t, dir, auditseal.Options{})
	_, err := auditseal.Open(dir, auditseal.Options{})
	if !errors.Is(err, auditseal.ErrLocked) || !strings.Contains(err.Error(), fmt.Sprint("process ", os.Getpid())) {
		t.Fatalf("a second writer gets %v", err)
	}
	logtest.Check(t, os.Remove(filepath.Join(dir, "lock")))
	if _, err := auditseal.Open(dir, auditseal.Options{}); !errors.Is(err, auditseal.ErrLocked) {
		t.Fatalf("without the lock file, a second writer gets %v", err)
	}
	logtest.Check(t, first.Close())
	if id := logtest.Open(t, dir, auditseal.Options{}).ID(); id != first.ID() {
		t.Errorf("the folder now holds %s", id)
	}
}

func TestDeletedActiveSegmentIsRestored(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{})
	receipts := logtest.Append(t, log, logtest.Events(2)...)
	logtest.Check(t, os.Remove(filepath.Join(dir, firstSegment)))
	// The call fails, unless the writer's own look at the file came first.
	if receipt, err := log.Append(t.Context(), logtest.Event(2)); err == nil {
		receipts = append(receipts, receipt)
	} else if !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Fatal(err)
	}
	receipts = append(receipts, logtest.Append(t, log, logtest.Event(3))...)
	logtest.Check(t, log.Close())
	logtest.Intact(t, dir)
	records := logtest.Records(t, os.DirFS(dir))
	for _, receipt := range receipts {
		if records[receipt.Seq].Hash() != receipt.Hash {
			t.Errorf("seq %d changed", receipt.Seq)
		}
	}
	if len(records) != len(receipts)+2 || records[3].Action != "auditseal.file.restored" {
		t.Errorf("%d records, and seq 3 is %s", len(records), records[3].Action)
	}
}

func TestMeddlingStopsTheWriter(t *testing.T) {
	for name, meddle := range map[string]func(path string, data []byte) error{
		"truncated": func(path string, _ []byte) error { return os.Truncate(path, 100) },
		"extended":  func(path string, data []byte) error { return os.WriteFile(path, append(data, '\n'), 0o600) },
		"replaced": func(path string, data []byte) error {
			return errors.Join(os.WriteFile(path+".new", data, 0o600), os.Rename(path+".new", path))
		},
		"folder moved": func(path string, _ []byte) error {
			dir := filepath.Dir(filepath.Dir(path))
			return os.Rename(dir, dir+".old")
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := logtest.Dir(t)
			log := logtest.Open(t, dir, auditseal.Options{})
			logtest.Check(t, meddle(filepath.Join(dir, firstSegment), logtest.Read(t, dir, firstSegment)))
			for range 2 {
				if _, err := log.Append(t.Context(), logtest.Event(0)); !errors.Is(err, auditseal.ErrNotAvailable) {
					t.Errorf("Append gives %v", err)
				}
			}
			if log.Close() == nil {
				t.Error("Close reports nothing")
			}
		})
	}
}

func TestFolderIsPrivate(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 50_000}, logtest.Events(300))
	logtest.Check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode() != 0o600 && info.Mode() != fs.ModeDir|0o700 {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return err
	}))
}
