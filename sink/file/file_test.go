package file_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/file"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func open(t *testing.T, o file.Options) *file.Sink {
	t.Helper()
	s, err := file.New(o)
	logtest.Check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func deliver(t *testing.T, s *file.Sink, lines ...string) {
	t.Helper()
	var batch []sink.Message
	for _, line := range lines {
		batch = append(batch, sink.Message{Body: []byte(line)})
	}
	logtest.Check(t, s.Deliver(t.Context(), batch))
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %.200q (%v), want %.200q", filepath.Base(path), got, err, want)
	}
}

func TestConformance(t *testing.T) {
	for name, options := range map[string]func(dir string) file.Options{
		"fixed":   func(dir string) file.Options { return file.Options{Path: filepath.Join(dir, "audit-current.jsonl")} },
		"rolling": func(dir string) file.Options { return file.Options{Directory: dir, MaxSize: 4000} },
	} {
		t.Run(name, func(t *testing.T) {
			sinktest.Run(t, func(t *testing.T) sinktest.Rig {
				dir := t.TempDir()
				return sinktest.Rig{
					New: func() (sink.Sink, error) { return file.New(options(dir)) },
					Received: func() (bodies [][]byte) {
						for line := range strings.Lines(strings.Join(contents(t, dir), "")) {
							bodies = append(bodies, bytes.TrimSuffix([]byte(line), []byte("\n")))
						}
						return bodies
					},
				}
			})
		})
	}
}

func TestFollowsItsPath(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "logs")
	logtest.Check(t, os.Mkdir(dir, 0o700))
	path := filepath.Join(dir, "audit.csv")
	s := open(t, file.Options{Path: path})
	s.SetHeader([]byte("h"))
	deliver(t, s, "1")
	logtest.Check(t, os.Rename(path, path+".1"))
	deliver(t, s, "2")
	logtest.Check(t, os.Rename(path, path+".2"))
	logtest.Check(t, s.Reopen())
	wantContent(t, path, "")
	deliver(t, s, "3")
	logtest.Check(t, s.Reopen())
	deliver(t, s, "4")
	wantContent(t, path+".1", "h\n1\n")
	wantContent(t, path+".2", "h\n2\n")
	wantContent(t, path, "h\n3\n4\n")

	logtest.Check(t, os.Truncate(path, 0)) // as logrotate's copytruncate does
	deliver(t, s, "5")
	wantContent(t, path, "h\n5\n")

	logtest.Check(t, os.RemoveAll(dir))
	if s.Reopen() == nil || s.Deliver(t.Context(), nil) == nil || s.Deliver(t.Context(), sinktest.Messages(1)) == nil {
		t.Error("no error without a directory")
	}
	logtest.Check(t, os.Mkdir(dir, 0o700))
	deliver(t, s, "6")
	wantContent(t, path, "h\n6\n")
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Error(info.Mode(), err)
	}
}

func TestATornLineIsSetAside(t *testing.T) {
	for whole, torn := range map[string]string{"": "{", "a\n": `{"v":1,"lo`, "a\nb\n": strings.Repeat("\x00", 100_000)} {
		path := filepath.Join(t.TempDir(), "audit")
		logtest.Check(t, os.WriteFile(path, []byte(whole+torn), 0o600))
		deliver(t, open(t, file.Options{Path: path}), "next")
		wantContent(t, path, whole+"next\n")
		wantContent(t, path+".torn", torn+"\n")
	}
}

func TestATornLineThatCannotBeSetAsideIsEnded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit")
	logtest.Check(t, os.WriteFile(path, []byte("a\nb"), 0o600))
	logtest.Check(t, os.Mkdir(path+".torn", 0o700))
	deliver(t, open(t, file.Options{Path: path}), "next")
	wantContent(t, path, "a\nb\nnext\n")
}

func TestOnlyASyncedFileAcknowledges(t *testing.T) {
	if !open(t, file.Options{Directory: t.TempDir()}).Acknowledges() || open(t, file.Options{Directory: t.TempDir(), NoSync: true}).Acknowledges() {
		t.Fail()
	}
}

func TestBadOptions(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "audit")
	for _, test := range []struct {
		options   file.Options
		complaint string
	}{
		{file.Options{}, "either a path"},
		{file.Options{Path: path, Directory: dir}, "either a path"},
		{file.Options{Path: path, MaxFiles: 3}, "never rolled"},
		{file.Options{Path: dir}, "not a regular file"},
		{file.Options{Path: filepath.Join(path, "below")}, "no such file"},
		{file.Options{Directory: dir, Prefix: "../a"}, "the prefix"},
		{file.Options{Directory: dir, Extension: "a/b"}, "the extension"},
		{file.Options{Directory: dir, Keep: -1}, "negative"},
		{file.Options{Directory: dir, Compress: "xz"}, `"gzip" or "zstd"`},
	} {
		if _, err := file.New(test.options); err == nil || !strings.Contains(err.Error(), test.complaint) {
			t.Errorf("%+v: %v", test.options, err)
		}
	}
}

func TestALogsFolderIsRefused(t *testing.T) {
	log, link := logtest.Build(t, auditseal.Options{}, logtest.Events(1)), filepath.Join(t.TempDir(), "link")
	logtest.Check(t, os.Symlink(filepath.Join(log, "records"), link))
	for _, o := range []file.Options{
		{Path: filepath.Join(log, "checkpoint")}, {Directory: log}, {Directory: filepath.Join(log, "a", "b")}, {Path: filepath.Join(link, "copy")},
	} {
		if _, err := file.New(o); err == nil || !strings.Contains(err.Error(), "inside the log folder") {
			t.Errorf("%+v: %v", o, err)
		}
	}
	open(t, file.Options{Path: log + ".jsonl"})
}
