package logtest

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

// Segments lists a log's segments.
func Segments(t testing.TB, fsys fs.FS) []segment.Info {
	t.Helper()
	listing, err := segment.List(fsys)
	Check(t, err)
	return listing.Segments
}

// Unpacked returns a segment's content, without the help of the log's own readers.
func Unpacked(t testing.TB, fsys fs.FS, info segment.Info) []byte {
	t.Helper()
	data, err := fs.ReadFile(fsys, info.Name())
	Check(t, err)
	if !info.Compressed {
		return data
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	Check(t, err)
	defer decoder.Close()
	data, err = decoder.DecodeAll(data, nil)
	Check(t, err)
	return data
}

// Records returns all records of a log that is not being packed.
func Records(t testing.TB, fsys fs.FS) (records []record.Record) {
	t.Helper()
	for _, info := range Segments(t, fsys) {
		for stored := range line.Each(Unpacked(t, fsys, info)) {
			parsed, err := record.Parse(stored)
			Check(t, err)
			records = append(records, parsed)
		}
	}
	return records
}

// WithAction returns the records of a log that have an action.
func WithAction(t testing.TB, fsys fs.FS, action string) []record.Record {
	t.Helper()
	return slices.DeleteFunc(Records(t, fsys), func(r record.Record) bool { return r.Action != action })
}

// Verify verifies a log, and ends the test unless the verdict is one of want.
func Verify(t testing.TB, fsys fs.FS, opts verify.Options, want ...verify.Verdict) *verify.Report {
	t.Helper()
	report, err := verify.FS(t.Context(), fsys, opts)
	Check(t, err)
	if !slices.Contains(want, report.Verdict) {
		t.Fatalf("the verdict is %s, want %v; findings: %v", report.Verdict, want, report.Findings)
	}
	return report
}

// Intact ends the test unless the log in dir verifies.
func Intact(t testing.TB, dir string) *verify.Report {
	t.Helper()
	return Verify(t, os.DirFS(dir), verify.Options{}, verify.Intact)
}

// Load copies a folder into memory, where a test may damage it.
func Load(t testing.TB, dir string) fstest.MapFS {
	t.Helper()
	files := fstest.MapFS{}
	Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[name] = &fstest.MapFile{Data: Read(t, dir, name)}
		}
		return err
	}))
	return files
}

// Save writes files to a new folder.
func Save(t testing.TB, files fs.FS) string {
	t.Helper()
	dir := Dir(t)
	Check(t, os.CopyFS(dir, files))
	return dir
}

// Read returns the content of a file in dir.
func Read(t testing.TB, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	Check(t, err)
	return data
}

// Write sets the content of a file in dir.
func Write(t testing.TB, dir, name string, data []byte) {
	t.Helper()
	Check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
}
