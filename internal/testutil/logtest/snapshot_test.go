package logtest_test

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// An interruptedFS runs a function just before its n-th Open.
type interruptedFS struct {
	fs.FS
	n         int
	interrupt func()
}

func (f *interruptedFS) Open(name string) (fs.File, error) {
	f.n--
	if f.n == 0 {
		f.interrupt()
	}
	return f.FS.Open(name)
}

func TestHelpersReadALogWhoseSegmentsAreCompressedMeanwhile(t *testing.T) {
	const events = 12
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 1500}, logtest.Events(events))
	original := logtest.Load(t, dir)
	segments := logtest.Segments(t, original)
	closed := segments[:len(segments)-1]
	if len(closed) < 2 {
		t.Fatalf("only %d segments are closed", len(closed))
	}
	files, err := disk.OpenLocked(dir)
	logtest.Check(t, err)
	defer files.Close()

	for name, count := range map[string]func(fs.FS) int{
		"Records": func(fsys fs.FS) int { return len(logtest.Records(t, fsys)) },
		"Save":    func(fsys fs.FS) int { return int(logtest.Intact(t, logtest.Save(t, fsys)).Records) },
		"Unpacked": func(fsys fs.FS) (lines int) {
			for _, info := range logtest.Segments(t, fsys) {
				lines += bytes.Count(logtest.Unpacked(t, fsys, info), []byte("\n"))
			}
			return lines
		},
	} {
		for n, interrupted := 1, true; interrupted; n++ {
			for _, info := range closed {
				logtest.Write(t, dir, info.PlainName(), logtest.Unpacked(t, original, info))
				logtest.Check(t, os.RemoveAll(filepath.Join(dir, info.CompressedName())))
			}
			interrupted = false
			got := count(&interruptedFS{os.DirFS(dir), n, func() {
				interrupted = true
				for _, info := range closed {
					logtest.Check(t, segment.Compress(files, segment.Info{First: info.First, Plain: true}))
				}
			}})
			if got != events+1 {
				t.Fatalf("%s finds %d records if the segments are compressed before its open number %d", name, got, n)
			}
		}
	}
}
