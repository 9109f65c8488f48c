package archive_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var twoFiles = auditseal.Options{Retention: auditseal.Retention{MaxFiles: 2, AllowShort: true}}

func TestPruningWaitsForTheArchive(t *testing.T) {
	r := newRig(t)
	r.archiving(12)
	confirmed := r.closed
	r.rules.MaxFiles = 1
	r.Inject(archivetest.Refuse)
	r.archiving(12)
	r.write(12, twoFiles, false) // a writer that has not been told of the archive
	if r.firstLocal() != confirmed {
		t.Fatalf("the folder starts at %d, and the archive ends before %d", r.firstLocal(), confirmed)
	}
	r.Inject(nil)
	r.archiving(12)
	if r.firstLocal() <= confirmed {
		t.Fatal("nothing more was pruned")
	}
	r.rules.MaxFiles = 0
	r.archiving(8)

	keeping := r.key()
	keeping.Keep = time.Hour
	oldest, _ := r.Get(r.Keys("/checkpoints/")[0])
	logtest.Verify(t, os.DirFS(r.dir), keeping, verify.Tampered)
	keeping.Checkpoints = [][]byte{oldest}
	if report := logtest.Verify(t, r.folder(), keeping, verify.Intact); report.Pruned != nil || report.Records != r.closed ||
		len(logtest.WithAction(t, r.folder(), "auditseal.log.pruned")) < 2 {
		t.Errorf("%+v", report)
	}
	r.Delete(r.Keys("records/")[0])
	logtest.Verify(t, r.folder(), keeping, verify.Tampered)
}

func TestALogThatWasPrunedBeforeItHadAnArchive(t *testing.T) {
	r := newRig(t)
	r.write(24, twoFiles, false)
	first := r.firstLocal()
	r.archiving(0)
	if fsys, err := r.open().Folder(t.Context(), r.id); !errors.Is(err, folder.ErrNoLog) {
		logtest.Verify(t, fsys, r.key(), verify.Intact) // the pruning record happened to close its segment
	}
	r.archiving(8)
	oldest, _ := r.Get(r.Keys("/checkpoints/")[0])
	r.rules.MaxFiles = 1
	r.archiving(12)
	r.rules.MaxFiles = 0
	r.archiving(8)
	kept := r.key()
	kept.Checkpoints = [][]byte{oldest}
	logtest.Verify(t, r.folder(), kept, verify.Intact)
	if report := r.caughtUp(); first == 0 || r.firstLocal() <= first || report.Seqs.First != first || report.Pruned.Removed.Last != first-1 {
		t.Errorf("the archive should start at %d: %+v, pruned %+v", first, report.Seqs, report.Pruned)
	}
}
