package archive_test

import (
	"bytes"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// A rig is a folder and its archive.
type rig struct {
	*archivetest.Server
	t        *testing.T
	settings *archive.Settings
	dir, id  string
	rules    retention.Rules
	closed   int64  // the seq after the closed segments
	warnings string // of the last write
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	server := archivetest.Start(t)
	return &rig{Server: server, t: t, settings: server.Settings(), dir: logtest.Dir(t)}
}

func (r *rig) open() *archive.Archive {
	a, err := archive.Open(r.settings)
	logtest.Check(r.t, err)
	return a
}

// write stores events, a few to a segment, with a key rotation among them.
func (r *rig) write(events int, opts auditseal.Options, follow bool) {
	var diagnostics bytes.Buffer
	opts.SegmentSize, opts.Logger = 2<<10, slog.New(slog.NewTextHandler(&diagnostics, nil))
	log := logtest.Open(r.t, r.dir, opts)
	core := control.Of(log)
	var follower *archive.Follower
	var err error
	if follow {
		follower, err = r.open().Follow(core, r.rules)
		logtest.Check(r.t, err)
	}
	for n := range events {
		logtest.Append(r.t, log, logtest.Event(n))
		if n == 2 {
			_, err = core.RotateKey(r.t.Context(), engine.Actor{})
			logtest.Check(r.t, err)
		}
	}
	if follow {
		follower.Close()
	}
	store, _ := core.Store()
	r.id, r.closed = log.ID(), store.ClosedBefore()
	logtest.Check(r.t, log.Close())
	r.warnings = diagnostics.String()
}

func (r *rig) archiving(events int)  { r.write(events, auditseal.Options{}, true) }
func (r *rig) unarchived(events int) { r.write(events, auditseal.Options{}, false) }

func (r *rig) position() archivepos.Position { return *archivepos.Read(os.DirFS(r.dir), r.id, "") }
func (r *rig) firstLocal() int64             { return logtest.Segments(r.t, os.DirFS(r.dir))[0].First }

func (r *rig) folder() fs.FS {
	r.t.Helper()
	fsys, err := r.open().Folder(r.t.Context(), r.id)
	logtest.Check(r.t, err)
	return fsys
}

func (r *rig) key() verify.Options { return verify.Options{Key: logtest.Read(r.t, r.dir, "log.pub")} }

// caughtUp checks that the archive verifies, and holds every closed segment.
func (r *rig) caughtUp() *verify.Report {
	r.t.Helper()
	if p := r.position(); p != (archivepos.Position{URL: archivetest.URL, Through: r.closed - 1}) {
		r.t.Fatalf("the position is %+v, and segments are closed before %d", p, r.closed)
	}
	report := logtest.Verify(r.t, r.folder(), r.key(), verify.Intact)
	if report.Seqs.Last != r.closed-1 {
		r.t.Fatalf("the archive holds %v, and segments are closed before %d", report.Seqs, r.closed)
	}
	return report
}

func (r *rig) wantConflict(text string) {
	r.t.Helper()
	if p := r.position(); !strings.Contains(p.Conflict, text) {
		r.t.Fatalf("the position is %+v, want a conflict about %q", p, text)
	}
}

// onPut applies a fault to the uploads whose key holds a text.
func (r *rig) onPut(holding string, fault archivetest.Fault) {
	r.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.Method == http.MethodPut && strings.Contains(request.URL.Path, holding) {
			fault(w, request, server)
		} else {
			server.ServeHTTP(w, request)
		}
	})
}

func eachCompression(t *testing.T, test func(*testing.T, *rig)) {
	t.Parallel()
	for _, name := range []string{"zstd", "gzip"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.settings.Compression = name
			test(t, r)
		})
	}
}
