package archive_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func decompress(t *testing.T, key string, data []byte) []byte {
	var reader io.Reader
	var err error
	if strings.HasSuffix(key, ".gz") {
		reader, err = gzip.NewReader(bytes.NewReader(data))
	} else {
		reader, err = zstd.NewReader(bytes.NewReader(data), zstd.WithDecoderConcurrency(1))
	}
	logtest.Check(t, err)
	lines, err := io.ReadAll(reader)
	logtest.Check(t, err)
	return lines
}

func TestTheArchiveIsAFolderAndATable(t *testing.T) {
	eachCompression(t, func(t *testing.T, r *rig) {
		r.archiving(20)
		r.caughtUp()
		fsys, local := r.folder(), os.DirFS(r.dir)
		logtest.Check(t, fstest.TestFS(fsys, "log.pub", "checkpoint", "keys.jsonl"))
		for name := range logtest.Load(t, logtest.Save(t, fsys)) {
			data, _ := fs.ReadFile(fsys, name)
			if name != "checkpoint" && (path.Dir(name) == "." || path.Ext(name) == ".zst") && !bytes.Equal(data, logtest.Read(t, r.dir, name)) {
				t.Errorf("%s is not the folder's", name)
			}
		}
		partitioned := regexp.MustCompile(`^records/log_id=` + r.id + `/dt=\d{4}-\d\d-\d\d/\d{20}\.jsonl\.(zst|gz)$`)
		for i, key := range r.Keys("records/") {
			data, _ := r.Get(key)
			if !partitioned.MatchString(key) || bytes.HasSuffix(data, []byte("AST1")) ||
				!bytes.Equal(decompress(t, key, data), logtest.Unpacked(t, local, logtest.Segments(t, local)[i])) {
				t.Errorf("%s is not just a segment's lines", key)
			}
		}
		allowed := regexp.MustCompile(`^records/|/log\.pub$|/(checkpoints|frames|keys|state|times)/\d{20}$`)
		if others := slices.DeleteFunc(r.Keys(""), allowed.MatchString); len(others) > 0 {
			t.Errorf("the bucket also holds %v", others)
		}
	})
}

func TestLogs(t *testing.T) {
	r := newRig(t)
	var want []string
	for _, events := range []int{8, 0, 8} {
		r.dir = logtest.Dir(t)
		r.archiving(events)
		if events > 0 {
			want = append(want, r.id)
		} else if _, err := r.open().Folder(t.Context(), r.id); !errors.Is(err, folder.ErrNoLog) {
			t.Errorf("a log without a closed segment: %v", err)
		}
	}
	slices.Sort(want)
	if logs, err := r.open().Logs(t.Context()); err != nil || !slices.Equal(logs, want) {
		t.Errorf("got %v, %v; want %v", logs, err, want)
	}
}

func TestReadsAreRangedAndCached(t *testing.T) {
	r := newRig(t)
	log := logtest.Open(t, r.dir, auditseal.Options{SegmentSize: 12 << 20})
	follower, err := r.open().Follow(control.Of(log), r.rules)
	logtest.Check(t, err)
	events, noise, random := logtest.Events(400), make([]byte, 16<<10), rand.NewChaCha8([32]byte{})
	for i := range events {
		_, _ = random.Read(noise)
		events[i].Detail = []slog.Attr{slog.String("noise", hex.EncodeToString(noise))}
	}
	_, err = log.AppendBatch(t.Context(), events)
	logtest.Check(t, err)
	follower.Close()
	r.id = log.ID()
	fsys := r.folder()
	var requests atomic.Int64
	r.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if strings.Contains(request.URL.Path, "/records/") {
			requests.Add(1)
		}
		server.ServeHTTP(w, request)
	})
	for range 3 {
		cursor := segment.NewCursor(fsys)
		if stored, err := cursor.Line(5, segment.Extent{End: 6}); err != nil || !bytes.Contains(stored, []byte(`"seq":5,`)) {
			t.Fatalf("%.100s, %v", stored, err)
		}
		logtest.Check(t, cursor.Close())
	}
	few := requests.Load()
	logtest.Verify(t, fsys, r.key(), verify.Intact)
	if all := requests.Load(); few != 1 || all < 5 {
		t.Errorf("%d requests for one record, and %d for all", few, all)
	}
}

func TestAFailedReadIsNoTamperingAndIsNotRemembered(t *testing.T) {
	eachCompression(t, func(t *testing.T, r *rig) {
		r.archiving(20)
		fsys, key := r.folder(), r.Keys("records/")[1]
		r.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
			if strings.HasSuffix(request.URL.Path, key) {
				archivetest.Refuse(w, request, server)
			} else {
				server.ServeHTTP(w, request)
			}
		})
		logtest.Verify(t, fsys, r.key(), verify.Unchecked)
		r.Inject(nil)
		logtest.Verify(t, fsys, r.key(), verify.Intact)
	})
}

func TestTamperingInTheBucket(t *testing.T) {
	eachCompression(t, func(t *testing.T, r *rig) {
		r.archiving(24)
		originals := map[string][]byte{}
		for _, key := range r.Keys("") {
			originals[key], _ = r.Get(key)
		}
		records, checkpoints := r.Keys("records/"), r.Keys("/checkpoints/")
		second, last := records[1], len(records)-1
		flip := func(key string) {
			data := bytes.Clone(originals[key])
			data[len(data)/2] ^= 1
			r.Put(key, data)
		}
		for name, tamper := range map[string]func(){
			"a bit of the records": func() { flip(second) },
			"a rewritten record": func() {
				var compressed bytes.Buffer
				w := gzip.NewWriter(&compressed)
				_, _ = w.Write(bytes.ReplaceAll(decompress(t, second, originals[second]), []byte(`"ana"`), []byte(`"bob"`)))
				logtest.Check(t, w.Close())
				r.Delete(second)
				r.Put(strings.Replace(second, ".zst", ".gz", 1), compressed.Bytes())
			},
			"an emptied object":        func() { r.Put(second, nil) },
			"the first segment gone":   func() { r.Delete(records[0]) },
			"a segment gone":           func() { r.Delete(second) },
			"the last segment gone":    func() { r.Delete(records[last]) },
			"two checkpoints gone":     func() { r.Delete(checkpoints[last-1:]...) },
			"a bit of the checkpoint":  func() { flip(checkpoints[last]) },
			"a bit of a journal":       func() { flip(r.Keys("/keys/")[0]) },
			"a copy under another day": func() { r.Put("records/log_id="+r.id+"/dt=2999-01-01/"+path.Base(second), originals[second]) },
			"rows from elsewhere":      func() { r.Put(path.Dir(second)+"/more.json", []byte("{}\n")) },
		} {
			tamper()
			if report, err := verify.FS(t.Context(), r.folder(), r.key()); err != nil || report.Verdict != verify.Tampered {
				t.Errorf("%s: %+v, %v", name, report, err)
			}
			r.Delete(r.Keys("")...)
			for key, data := range originals {
				r.Put(key, data)
			}
			r.caughtUp()
		}
		r.Delete(r.Keys("/keys/")...)
		if report := logtest.Verify(t, r.folder(), r.key(), verify.Intact); len(report.Notes) != 1 {
			t.Errorf("a journal gone, whose lines are all among the records: %+v", report)
		}
	})
}
