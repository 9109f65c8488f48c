package auditseal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/file"
)

// withFileSink returns options with a new sink, since a log closes the one that it is given.
func withFileSink(t *testing.T, settings file.Options) auditseal.Options {
	opened, err := file.New(settings)
	logtest.Check(t, err)
	return auditseal.Options{Logger: logtest.Quiet(), Sinks: []sink.Route{{Name: "siem", Sink: opened}}}
}

// writeEvents opens a log, stores n events in one commit, and closes it.
func writeEvents(t *testing.T, dir string, opts auditseal.Options, n int) {
	t.Helper()
	log := logtest.Open(t, dir, opts)
	_, err := log.AppendBatch(t.Context(), logtest.Events(n))
	logtest.Check(t, errors.Join(err, log.Close()))
}

// plainCopy copies a folder as cp does.
func plainCopy(t *testing.T, dir string) string {
	copied := logtest.Save(t, os.DirFS(dir))
	logtest.Write(t, copied, oldcopy.LocationFile, logtest.Read(t, dir, oldcopy.LocationFile))
	return copied
}

// wantOldCopy checks that Open refuses, says why, and changes nothing that is signed.
func wantOldCopy(t *testing.T, dir string, opts auditseal.Options, texts ...string) {
	t.Helper()
	before := logtest.Load(t, dir)
	log, err := auditseal.Open(dir, opts)
	if err == nil {
		logtest.Check(t, log.Close())
	}
	if !errors.Is(err, auditseal.ErrOldCopy) {
		t.Fatalf("Open gives %v", err)
	}
	for _, text := range append(texts, "auditseal restore "+dir+" --dir ") {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("the error lacks %q: %v", text, err)
		}
	}
	after := logtest.Load(t, dir)
	for _, name := range []string{"lock", oldcopy.FindingFile} {
		delete(before, name)
		delete(after, name)
	}
	if !maps.EqualFunc(before, after, func(a, b *fstest.MapFile) bool { return bytes.Equal(a.Data, b.Data) }) {
		t.Error("the refused folder was changed")
	}
}

func TestACopyOrAMoveIsRecordedOnce(t *testing.T) {
	for name, c := range map[string]struct {
		change func(t *testing.T, dir string) string
		detail string // of the record, if there is to be one
	}{
		"a restart": {func(_ *testing.T, dir string) string { return dir }, ""},
		"a copy":    {plainCopy, `"copied":true`},
		"a rename": {func(t *testing.T, dir string) string {
			logtest.Check(t, os.Rename(dir, dir+"-2"))
			return dir + "-2"
		}, `"copied":false`},
		"a copy in its place": {func(t *testing.T, dir string) string {
			copied := plainCopy(t, dir)
			logtest.Check(t, errors.Join(os.RemoveAll(dir), os.Rename(copied, dir)))
			return dir
		}, `"copied":true`},
		"a link": {func(t *testing.T, dir string) string {
			logtest.Check(t, os.Symlink(dir, dir+"-link"))
			return dir + "-link"
		}, ""},
		"an earlier release's folder": {func(t *testing.T, dir string) string {
			logtest.Check(t, os.Remove(filepath.Join(dir, oldcopy.LocationFile)))
			return dir
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := c.change(t, logtest.Build(t, auditseal.Options{}, logtest.Events(2)))
			var said bytes.Buffer
			for range 2 {
				writeEvents(t, dir, auditseal.Options{Logger: slog.New(slog.NewTextHandler(&said, nil))}, 1)
			}
			want := min(len(c.detail), 1)
			moves := logtest.WithAction(t, os.DirFS(dir), "auditseal.folder.moved")
			if len(moves) != want || strings.Count(said.String(), "auditseal restore") != want {
				t.Fatalf("%d records, and the writer said: %s", len(moves), &said)
			}
			if want == 1 && (moves[0].Seq != 3 || !bytes.Contains(logtest.Read(t, dir, firstSegment), []byte(c.detail))) {
				t.Errorf("the record is %+v", moves[0])
			}
			logtest.Intact(t, dir)
		})
	}
}

func TestACrashAfterTheRecordOfAMoveDoesNotRepeatIt(t *testing.T) {
	dir := plainCopy(t, logtest.Build(t, auditseal.Options{}, logtest.Events(2)))
	earlier := logtest.Read(t, dir, oldcopy.LocationFile)
	for range 2 {
		logtest.Write(t, dir, oldcopy.LocationFile, earlier)
		logtest.Check(t, logtest.Open(t, dir, auditseal.Options{}).Close())
	}
	if moves := logtest.WithAction(t, os.DirFS(dir), "auditseal.folder.moved"); len(moves) != 1 {
		t.Errorf("%d records", len(moves))
	}
}

func TestAFileSinkStopsAnOldCopy(t *testing.T) {
	fixed := func(out string) file.Options { return file.Options{Path: filepath.Join(out, "siem.jsonl")} }
	rolled := func(compress file.Compression) func(string) file.Options {
		return func(out string) file.Options {
			return file.Options{Directory: out, MaxSize: 64 << 10, Compress: compress}
		}
	}
	for name, settings := range map[string]func(string) file.Options{
		"one file": fixed, "logrotate": fixed, "rolled": rolled(""), "gzip": rolled(file.Gzip), "zstd": rolled(file.Zstd),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, out := logtest.Dir(t), t.TempDir()
			writeEvents(t, dir, withFileSink(t, settings(out)), 3)
			snapshot, copied := logtest.Save(t, os.DirFS(dir)), plainCopy(t, dir)
			// Only the rotation is signed with a key that the copies know, and it lies far from the end.
			log := logtest.Open(t, dir, withFileSink(t, settings(out)))
			_, err := log.RotateKey(t.Context())
			logtest.Check(t, errors.Join(err, log.Close()))
			writeEvents(t, dir, withFileSink(t, settings(out)), 1500)
			if path := settings(out).Path; name == "logrotate" {
				logtest.Check(t, os.Rename(path, path+".1"))
			}
			logtest.Write(t, copied, firstSegment, append(logtest.Read(t, copied, firstSegment), `{"v":1,"log`...)) // whose repair would be signed
			for _, old := range []string{snapshot, copied} {
				wantOldCopy(t, old, withFileSink(t, settings(out)), "the sink siem holds", "at seq 4, and the folder ends at seq 3", "--from "+out)
				wantOldCopy(t, old, auditseal.Options{}, "the sink siem holds", "--from "+out)
			}
			writeEvents(t, dir, withFileSink(t, settings(out)), 1)
		})
	}
}

func TestAnotherRecordAtTheSameSeqStopsACopy(t *testing.T) {
	dir, settings := logtest.Dir(t), file.Options{Path: filepath.Join(t.TempDir(), "siem.jsonl")}
	writeEvents(t, dir, withFileSink(t, settings), 3)
	old := logtest.Save(t, os.DirFS(dir))
	writeEvents(t, dir, withFileSink(t, settings), 2)
	writeEvents(t, old, auditseal.Options{}, 5)
	wantOldCopy(t, old, withFileSink(t, settings), "at seq 5 that differs")
}

func TestARefusalEndsOnlyWhenTheFolderHasTheRecord(t *testing.T) {
	dir, settings := logtest.Dir(t), file.Options{Path: filepath.Join(t.TempDir(), "siem.jsonl")}
	writeEvents(t, dir, withFileSink(t, settings), 3)
	old := logtest.Save(t, os.DirFS(dir))
	writeEvents(t, dir, withFileSink(t, settings), 2)
	wantOldCopy(t, old, withFileSink(t, settings))
	logtest.Write(t, dir, oldcopy.FindingFile, logtest.Read(t, old, oldcopy.FindingFile))
	writeEvents(t, dir, auditseal.Options{}, 1)
	if _, err := os.Stat(filepath.Join(dir, oldcopy.FindingFile)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the finding stays: %v", err)
	}
	logtest.Write(t, old, oldcopy.FindingFile, []byte("{"))
	wantOldCopy(t, old, auditseal.Options{}, "cannot be read")
}

func TestOnlySignedEvidenceStopsALog(t *testing.T) {
	other := logtest.Read(t, logtest.Build(t, auditseal.Options{}, logtest.Events(20)), firstSegment)
	add := func(change func(last string) string) func(*testing.T, string, string) {
		return func(t *testing.T, _, path string) {
			held := logtest.Read(t, "", path)
			last := held[bytes.LastIndexByte(held[:len(held)-1], '\n')+1:]
			logtest.Write(t, "", path, append(held, change(string(last))...))
		}
	}
	replacing := func(pairs ...string) func(*testing.T, string, string) {
		return add(strings.NewReplacer(pairs...).Replace)
	}
	for name, mishap := range map[string]func(t *testing.T, dir, path string){
		"a later seq":    replacing(`"seq":3,`, `"seq":99,`),
		"another record": replacing(`"ana"`, `"ben"`),
		"an unknown key": replacing(`"seq":3,`, `"seq":99,`, `"key":1`, `"key":7`),
		"a duplicate":    replacing(),
		"another log":    add(func(string) string { return string(other) }),
		"zeros":          add(func(string) string { return strings.Repeat("\x00", 1<<20) }),
		"a lost file":    func(t *testing.T, _, path string) { logtest.Check(t, os.Remove(path)) },
		"a torn commit": func(t *testing.T, dir, _ string) {
			logtest.Write(t, dir, firstSegment, append(logtest.Read(t, dir, firstSegment), `{"v":1,"log`...))
		},
		"a crash before the checkpoint": func(t *testing.T, dir, path string) {
			checkpoint, head := logtest.Read(t, dir, "checkpoint"), logtest.Read(t, dir, "policy.head")
			writeEvents(t, dir, withFileSink(t, file.Options{Path: path}), 4)
			logtest.Write(t, dir, "checkpoint", checkpoint)
			logtest.Write(t, dir, "policy.head", head)
		},
		"damage in a closed segment": func(t *testing.T, dir, path string) {
			opts := withFileSink(t, file.Options{Path: path})
			opts.SegmentSize = 1
			plain := logtest.Read(t, dir, firstSegment)
			writeEvents(t, dir, opts, 2)
			logtest.Check(t, os.Remove(filepath.Join(dir, firstSegment+".zst")))
			logtest.Write(t, dir, firstSegment, bytes.ReplaceAll(plain, []byte(`"ana"`), []byte(`"ben"`)))
			logtest.Write(t, "", path, plain)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, settings := logtest.Dir(t), file.Options{Path: filepath.Join(t.TempDir(), "siem.jsonl")}
			writeEvents(t, dir, withFileSink(t, settings), 3)
			mishap(t, dir, settings.Path)
			writeEvents(t, plainCopy(t, dir), withFileSink(t, settings), 1) // a copy is searched the most
		})
	}
}

func TestLateEvidenceEndsTheReceipts(t *testing.T) {
	t.Parallel()
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(3))
	old := logtest.Save(t, os.DirFS(dir))
	writeEvents(t, dir, auditseal.Options{}, 2)
	later, answer := logtest.Read(t, dir, "checkpoint"), make(chan struct{})
	opts := withFileSink(t, file.Options{Path: filepath.Join(t.TempDir(), "siem.jsonl")})
	opts.Delivery.Confirm = []string{auditseal.ConfirmAny} // so that a side log could stand in
	opts.Evidence = oldcopy.Wrap[auditseal.EvidenceSource](oldcopy.Source{Name: "a slow source", Ask: func(_ context.Context, q *oldcopy.Question) error {
		<-answer
		q.Checkpoint(later)
		return nil
	}})
	log := logtest.Open(t, old, opts)
	logtest.Append(t, log, logtest.Events(4)...)
	close(answer)
	logtest.Eventually(t, "it is not ready", func() bool { return errors.Is(log.Ready(t.Context()), auditseal.ErrOldCopy) })
	_, err := log.Append(t.Context(), logtest.Event(9))
	if !errors.Is(err, auditseal.ErrOldCopy) || !errors.Is(err, auditseal.ErrNotAvailable) || !strings.Contains(fmt.Sprint(err), "through seq 5 differ") {
		t.Errorf("Append gives %v", err)
	}
	if _, err := log.RotateKey(t.Context()); !errors.Is(err, auditseal.ErrOldCopy) {
		t.Errorf("RotateKey gives %v", err)
	}
	logtest.Check(t, log.Close())
	if report := logtest.Intact(t, old); report.Seqs.Last != 7 {
		t.Errorf("the log has %v", report.Seqs)
	}
	wantOldCopy(t, old, auditseal.Options{}, "a slow source holds")
}
