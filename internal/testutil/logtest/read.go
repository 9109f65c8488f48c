package logtest

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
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
// The segment may have been compressed since it was listed.
func Unpacked(t testing.TB, fsys fs.FS, info segment.Info) []byte {
	t.Helper()
	data, err := fs.ReadFile(fsys, info.Name())
	if errors.Is(err, fs.ErrNotExist) {
		info.Compressed = true
		data, err = fs.ReadFile(fsys, info.Name())
	}
	Check(t, err)
	return decompress(t, info.Name(), data)
}

// decompress returns the content of a file, decompressed if its name says so.
func decompress(t testing.TB, name string, data []byte) []byte {
	t.Helper()
	if !strings.HasSuffix(name, ".zst") || strings.HasPrefix(path.Base(name), ".partial-") { // which may be half written
		return data
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	Check(t, err)
	defer decoder.Close()
	data, err = decoder.DecodeAll(data, nil)
	Check(t, err)
	return data
}

// Records returns all records of a log, which may be open.
func Records(t testing.TB, fsys fs.FS) (records []record.Record) {
	t.Helper()
	var segments heldSegments
	defer segments.close()
	Check(t, segments.open(fsys))
	for i, held := range segments.files {
		if i+1 < len(segments.files) && segments.files[i+1].info.First == held.info.First {
			continue // the compressed form follows
		}
		data, err := io.ReadAll(held.file)
		Check(t, err)
		for stored := range line.Each(decompress(t, held.info.Name(), data)) {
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

// Load copies a folder's files into memory, where a test may damage them. Logs in it may be open.
func Load(t testing.TB, dir string) fstest.MapFS {
	t.Helper()
	files, err := snapshot(os.DirFS(dir))
	Check(t, err)
	maps.DeleteFunc(files, func(_ string, file *fstest.MapFile) bool { return file.Mode.IsDir() })
	return files
}

// Save writes files to a new folder. Logs among them may be open. Like a snapshot that is put
// back in place, it does not show a writer that it is a copy.
func Save(t testing.TB, files fs.FS) string {
	t.Helper()
	dir := Dir(t)
	Check(t, copyTo(dir, files))
	return dir
}

func copyTo(dir string, fsys fs.FS) error {
	files, err := snapshot(fsys)
	if err != nil {
		return err
	}
	delete(files, oldcopy.LocationFile)
	return os.CopyFS(dir, files) //nolint:forbidigo // the snapshot does not change
}

// Read returns the content of a file in dir.
func Read(t testing.TB, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	Check(t, err)
	return data
}

// Write sets the content of a file in dir. It overwrites in place, so a log
// that has the file open never finds it empty.
func Write(t testing.TB, dir, name string, data []byte) {
	t.Helper()
	file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE, 0o600)
	Check(t, err)
	_, err = file.Write(data)
	Check(t, errors.Join(err, file.Truncate(int64(len(data))), file.Close()))
}
