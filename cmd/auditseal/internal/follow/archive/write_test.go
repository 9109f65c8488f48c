package archive_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func TestUploadsStopAtEachObjectInTurn(t *testing.T) {
	eachCompression(t, func(t *testing.T, r *rig) {
		r.unarchived(12)
		failures := 0
		for ; ; failures++ {
			var allowed atomic.Bool
			allowed.Store(true)
			r.onPut("", func(w http.ResponseWriter, request *http.Request, server http.Handler) {
				if allowed.Swap(false) {
					server.ServeHTTP(w, request)
				} else {
					archivetest.Refuse(w, request, server)
				}
			})
			r.archiving(0)
			p := r.position()
			if p.Error == "" {
				break
			}
			if !strings.Contains(p.Error, "Access Denied") || !strings.Contains(r.warnings, fmt.Sprint("from_seq=", p.Through+1)) || failures > 50 {
				t.Fatalf("%+v\n%s", p, r.warnings)
			}
			if fsys, err := r.open().Folder(t.Context(), r.id); p.Through < 0 {
				if !errors.Is(err, folder.ErrNoLog) {
					t.Fatalf("before the first checkpoint: %v", err)
				}
			} else if report := logtest.Verify(t, fsys, r.key(), verify.Intact); report.Seqs.Last != p.Through {
				t.Fatalf("the archive holds %v at %+v", report.Seqs, p)
			}
		}
		r.caughtUp()
		if failures != len(r.Keys(""))-1 {
			t.Errorf("%d failures for %d objects", failures, len(r.Keys("")))
		}
	})
}

func TestAnUploadWhoseAnswerIsLostIsRepeated(t *testing.T) {
	r := newRig(t)
	var puts atomic.Int64
	r.onPut("records/", func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if puts.Add(1) == 1 {
			server.ServeHTTP(httptest.NewRecorder(), request)
			panic(http.ErrAbortHandler)
		}
		server.ServeHTTP(w, request)
	})
	r.archiving(12)
	r.caughtUp()
	if int(puts.Load()) != len(r.Keys("records/"))+1 || r.warnings != "" {
		t.Errorf("%d uploads of %v\n%s", puts.Load(), r.Keys("records/"), r.warnings)
	}
}

func TestALostPositionIsConfirmedWithoutUploads(t *testing.T) {
	r := newRig(t)
	r.archiving(12)
	logtest.Check(t, os.Remove(filepath.Join(r.dir, archivepos.File)))
	r.onPut("", archivetest.Refuse)
	r.settings.Compression, r.settings.Lock, r.settings.LockFor = "gzip", "governance", time.Hour
	r.archiving(0)
	r.caughtUp()
}

func TestACorruptedUploadIsNotConfirmed(t *testing.T) {
	r := newRig(t)
	corrupt := func(serverChecks bool) {
		r.onPut("records/", func(w http.ResponseWriter, request *http.Request, server http.Handler) {
			body, _ := io.ReadAll(request.Body)
			body[len(body)/2] ^= 1
			request.Body = io.NopCloser(bytes.NewReader(body))
			if !serverChecks {
				request.Header.Del("Content-Md5")
			}
			server.ServeHTTP(w, request)
		})
	}
	r.rules.MaxFiles = 1
	corrupt(true)
	r.archiving(12)
	if p := r.position(); p.Through != -1 || p.Error == "" || r.Keys("records/") != nil {
		t.Fatalf("%+v, %v", p, r.Keys(""))
	}
	corrupt(false)
	r.archiving(0)
	key := r.Keys("records/")[0]
	r.wantConflict(key)

	damaged, _ := r.Get(key)
	r.Inject(nil)
	r.archiving(0)
	r.wantConflict(key)
	if now, _ := r.Get(key); !bytes.Equal(now, damaged) || r.firstLocal() != 0 {
		t.Fatalf("the object was replaced, or the folder starts at %d", r.firstLocal())
	}
	r.Delete(key)
	r.rules.MaxFiles = 0
	r.archiving(0)
	r.caughtUp()
}

func TestAnAlteredSegmentIsNotArchived(t *testing.T) {
	r := newRig(t)
	// The segment is large enough for the stored tree to stand in for the altered record.
	r.dir = logtest.Build(t, auditseal.Options{SegmentSize: 256 << 10}, logtest.Events(2000))
	log := logtest.Open(t, r.dir, auditseal.Options{})
	first := logtest.Segments(t, os.DirFS(r.dir))[0]
	lines := logtest.Unpacked(t, os.DirFS(r.dir), first)
	logtest.Write(t, r.dir, first.PlainName(), bytes.Replace(lines, []byte(`"ana"`), []byte(`"bob"`), 1))
	logtest.Check(t, os.Remove(filepath.Join(r.dir, first.CompressedName())))
	follower, err := r.open().Follow(control.Of(log), r.rules)
	logtest.Check(t, err)
	follower.Close()
	r.id = log.ID()
	if p := r.position(); p.Through != -1 || !strings.Contains(p.Error, "do not match the signed checkpoint; run") || r.Keys("records/") != nil {
		t.Fatalf("%+v, %v", p, r.Keys("records/"))
	}
}

func TestAFolderFromABackupConflicts(t *testing.T) {
	r := newRig(t)
	r.archiving(8)
	backup := logtest.Load(t, r.dir)
	r.archiving(12)
	before := r.Keys("")
	for _, events := range []int{4, 24} { // shorter than the archive, and then longer
		r.dir = logtest.Save(t, backup)
		r.unarchived(events)
		r.archiving(0)
		r.wantConflict("restored from a backup")
		if oldcopy.ReadFinding(os.DirFS(r.dir)) == nil {
			t.Errorf("after %d events the folder can still be written", events)
		}
	}
	if !slices.Equal(r.Keys(""), before) {
		t.Errorf("the bucket now holds %v", r.Keys(""))
	}
}

func TestWhatTheBucketLosesIsUploadedAgain(t *testing.T) {
	r := newRig(t)
	r.archiving(12)
	for _, lost := range [][]string{r.Keys("records/")[1:2], r.Keys("")} {
		r.Delete(lost...)
		r.archiving(8)
		r.caughtUp()
		if !strings.Contains(r.warnings, "has lost records") {
			t.Error(r.warnings)
		}
	}
	r.rules.MaxFiles = 1
	r.archiving(8)
	r.Delete(r.Keys("")...)
	r.archiving(8)
	r.wantConflict("the folder has pruned them")
}

func TestAFullSegmentIsArchivedAtExit(t *testing.T) {
	r := newRig(t)
	log := logtest.Open(t, r.dir, auditseal.Options{SegmentSize: 2 << 10})
	follower, err := r.open().Follow(control.Of(log), r.rules)
	logtest.Check(t, err)
	filling := logtest.Event(0)
	filling.Resource = strings.Repeat("r", 2<<10)
	r.id, r.closed = log.ID(), logtest.Append(t, log, filling)[0].Seq+1
	follower.Close()
	logtest.Check(t, log.Close())
	r.caughtUp()
}

func TestLockAndStorageClass(t *testing.T) {
	r := newRig(t)
	r.settings.Lock, r.settings.LockFor, r.settings.StorageClass = "compliance", 1000*time.Hour, "standard_ia"
	r.archiving(8)
	r.caughtUp()
	for _, key := range r.Keys("") {
		_, headers := r.Get(key)
		until, _ := time.Parse(time.RFC3339, headers["X-Amz-Object-Lock-Retain-Until-Date"])
		if headers["X-Amz-Object-Lock-Mode"] != "COMPLIANCE" || time.Until(until).Round(time.Hour) != r.settings.LockFor ||
			(headers["X-Amz-Storage-Class"] == "STANDARD_IA") != strings.HasPrefix(key, "records/") {
			t.Errorf("%s: %v", key, headers)
		}
	}
	through := r.position().Through
	r.onPut("", func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		request.Header.Del("X-Amz-Object-Lock-Mode")
		server.ServeHTTP(w, request)
	})
	r.archiving(8)
	if p := r.position(); p.Through != through || !strings.Contains(p.Error, "shows no lock") {
		t.Errorf("a server that ignores locks: %+v", p)
	}
}

func TestALockThatIsAskedForAfterTheFirstUploadReachesIt(t *testing.T) {
	r := newRig(t)
	r.onPut("records/", archivetest.Refuse)
	r.archiving(8)
	var lock atomic.Pointer[[]byte] // gofakes3 has no requests for retention
	r.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		switch held := lock.Load(); {
		case !request.URL.Query().Has("retention"):
			server.ServeHTTP(w, request)
		case request.Method == http.MethodPut:
			body, _ := io.ReadAll(request.Body)
			lock.Store(&body)
		case held == nil:
			http.Error(w, "<Error><Code>NoSuchObjectLockConfiguration</Code></Error>", http.StatusNotFound)
		default:
			_, _ = w.Write(*held) // the position shows a failure
		}
	})
	r.settings.Lock, r.settings.LockFor = "compliance", time.Hour
	r.archiving(0)
	r.caughtUp()
	if lock.Load() == nil || !bytes.Contains(*lock.Load(), []byte("COMPLIANCE")) {
		t.Error("log.pub has no lock")
	}
}

func TestARefusalNamesTheWayOut(t *testing.T) {
	r := newRig(t)
	r.unarchived(8)
	for answer, want := range map[string]string{
		"<Code>InvalidRequest</Code><Message>Bucket is missing ObjectLockConfiguration</Message>": "turn Object Lock on",
		"<Code>InvalidStorageClass</Code>": "storage_class",
		"<Code>InvalidObjectState</Code>":  "restore it",
		"<Code>NoSuchBucket</Code>":        "create it",
	} {
		r.Inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			http.Error(w, "<Error>"+answer+"</Error>", http.StatusBadRequest)
		})
		r.archiving(0)
		if !strings.Contains(r.position().Error, want) {
			t.Errorf("%s: %+v", answer, r.position())
		}
	}
}

func TestTheWaitAtExitEnds(t *testing.T) {
	r := newRig(t)
	r.settings.Drain, r.settings.Timeout = 50*time.Millisecond, time.Hour
	r.Inject(func(_ http.ResponseWriter, request *http.Request, _ http.Handler) { <-request.Context().Done() })
	r.archiving(12)
	if !strings.Contains(r.warnings, fmt.Sprint("from_seq=0 through_seq=", r.closed-1)) {
		t.Error(r.warnings)
	}
}
