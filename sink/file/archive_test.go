package file_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/file"
)

var rolledName = regexp.MustCompile(`^audit-\d{8}_\d{6}-(\d+)\.jsonl(\.gz|\.zst)?$`)

// names returns the files in dir: the rolled ones by number, then the others.
func names(t *testing.T, dir string) (list []string) {
	entries, err := os.ReadDir(dir)
	logtest.Check(t, err)
	for _, entry := range entries {
		list = append(list, entry.Name())
	}
	number := func(name string) int {
		if parts := rolledName.FindStringSubmatch(name); parts != nil {
			n, _ := strconv.Atoi(parts[1])
			return n
		}
		return 1 << 30
	}
	slices.SortStableFunc(list, func(a, b string) int { return number(a) - number(b) })
	return list
}

func contents(t *testing.T, dir string) (texts []string) {
	for _, name := range names(t, dir) {
		var r io.Reader = bytes.NewReader(logtest.Read(t, dir, name))
		var err error
		switch filepath.Ext(name) {
		case ".gz":
			r, err = gzip.NewReader(r)
		case ".zst":
			r, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
		}
		logtest.Check(t, err)
		text, err := io.ReadAll(r)
		logtest.Check(t, err)
		texts = append(texts, string(text))
	}
	return texts
}

func wantFiles(t *testing.T, dir string, want ...string) {
	t.Helper()
	if got := contents(t, dir); !slices.Equal(got, want) {
		t.Errorf("%q hold %q, want %q", names(t, dir), got, want)
	}
}

func TestRollsBySizeAndCompresses(t *testing.T) {
	for compress, suffix := range map[file.Compression]string{"": ".jsonl", file.Gzip: ".jsonl.gz", file.Zstd: ".jsonl.zst"} {
		o := file.Options{Directory: filepath.Join(t.TempDir(), "a", "b"), MaxSize: 6, Interval: -1, Compress: compress}
		for _, lines := range [][]string{{"1", "2", "3"}, {"4", "too long", "5"}} {
			s := open(t, o)
			s.SetHeader([]byte("h"))
			deliver(t, s, lines...)
			logtest.Check(t, s.Close())
		}
		wantFiles(t, o.Directory, "h\n1\n2\n", "h\n3\n4\n", "h\ntoo long\n", "h\n5\n")
		for i, name := range names(t, o.Directory)[:3] {
			info, err := os.Stat(filepath.Join(o.Directory, name))
			if err != nil || info.Mode() != 0o600 || !rolledName.MatchString(name) || !strings.HasSuffix(name, "-"+strconv.Itoa(i+1)+suffix) {
				t.Error(name, info.Mode(), err)
			}
		}
	}
}

func TestRollsByTime(t *testing.T) {
	dir, yesterday := t.TempDir(), time.Now().Add(-24*time.Hour)
	logtest.Write(t, dir, "audit-current.jsonl", []byte("old\n"))
	logtest.Check(t, os.Chtimes(filepath.Join(dir, "audit-current.jsonl"), yesterday, yesterday))
	s := open(t, file.Options{Directory: dir, Interval: -1})
	deliver(t, s)
	logtest.Check(t, s.Close())
	wantFiles(t, dir, "old\n")

	s = open(t, file.Options{Directory: dir})
	deliver(t, s, "new")
	logtest.Check(t, s.Close())
	wantFiles(t, dir, "old\n", "new\n")

	s = open(t, file.Options{Directory: dir, Interval: time.Millisecond})
	logtest.Eventually(t, "an idle file is rolled", func() bool {
		deliver(t, s)
		return len(names(t, dir)) == 3
	})
	deliver(t, s)
	wantFiles(t, dir, "old\n", "new\n", "")
}

func TestPrunesOnlyItsOwnFiles(t *testing.T) {
	today := time.Now().UTC().Format("20060102_150405")
	for _, test := range []struct {
		options file.Options
		want    []string
	}{
		{file.Options{}, []string{"8", "9", "10", "a\n"}},
		{file.Options{MaxFiles: 2}, []string{"10", "a\n"}},
		{file.Options{Keep: time.Hour}, []string{"9", "a\n"}},
	} {
		dir := t.TempDir()
		for name, text := range map[string]string{
			"audit-20200101_000000-8.jsonl": "8", "audit-" + today + "-9.jsonl": "9", "audit-20190101_000000-10.jsonl": "10", // the clock stepped back
			"audit-eu-20200101_000000-1.jsonl": "other", "audit-x.jsonl": "other",
		} {
			logtest.Write(t, dir, name, []byte(text))
		}
		test.options.Directory, test.options.MaxSize = dir, 2
		s := open(t, test.options)
		deliver(t, s, "a", "b")
		logtest.Check(t, s.Close())
		got := contents(t, dir)
		slices.Sort(got)
		if want := slices.Sorted(slices.Values(append(test.want, "b\n", "other", "other"))); !slices.Equal(got, want) {
			t.Errorf("%+v: kept %q, want %q", test.options, got, want)
		}
	}
}

func TestInterruptedCompressionIsFinished(t *testing.T) {
	dir := t.TempDir()
	logtest.Write(t, dir, "audit-20200101_000000-1.jsonl", []byte("1\n"))
	logtest.Write(t, dir, "audit-20200101_000000-1.jsonl.gz", []byte("stale"))
	logtest.Write(t, dir, ".audit.jsonl.partial", []byte("half"))
	s := open(t, file.Options{Directory: dir, Compress: file.Gzip, MaxFiles: 1})
	deliver(t, s)
	logtest.Check(t, s.Close())
	wantFiles(t, dir, "1\n", "")
}

func TestFailedCompressionIsReportedAndLosesNothing(t *testing.T) {
	dir := t.TempDir()
	obstacle := filepath.Join(dir, ".audit.jsonl.partial")
	logtest.Check(t, os.Mkdir(obstacle, 0o700))
	var warnings strings.Builder
	s := open(t, file.Options{Directory: dir, MaxSize: 2, Compress: file.Gzip, Logger: slog.New(slog.NewTextHandler(&warnings, nil))})
	deliver(t, s, "1", "2")
	logtest.Check(t, s.Close())
	logtest.Check(t, os.Remove(obstacle))
	wantFiles(t, dir, "1\n", "2\n")
	if !strings.Contains(warnings.String(), "could not compress") {
		t.Errorf("warnings: %q", warnings.String())
	}
}

func TestASinkThatHasNotRunLeavesItsPredecessorsFilesAlone(t *testing.T) {
	dir := t.TempDir()
	logtest.Write(t, dir, ".audit.jsonl.partial", []byte("being compressed"))
	logtest.Write(t, dir, "audit-20200101_000000-1.jsonl", []byte("1\n"))
	logtest.Write(t, dir, "audit-current.jsonl", []byte("being writ"))
	logtest.Check(t, open(t, file.Options{Directory: dir, Compress: file.Gzip}).Close())
	wantFiles(t, dir, "1\n", "being compressed", "being writ")
}
