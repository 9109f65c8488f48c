package folder_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func snapshot(t *testing.T, fsys fs.FS) *folder.Snapshot {
	t.Helper()
	log, err := folder.ReadSnapshot(fsys, search.Folder(fsys).Extent)
	logtest.Check(t, err)
	return &log
}

func prove(t *testing.T, fsys fs.FS, seq int64) (tree.Proof, error) {
	log := snapshot(t, fsys)
	return folder.Prove(fsys, log.Extent, log.Checkpoint, seq)
}

func smallLog(t *testing.T, events int) fstest.MapFS {
	return logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(events)))
}

// prunedLog is a released log that starts at seq 13, with a hold and a revoked token.
func prunedLog(t *testing.T) fstest.MapFS {
	return logtest.Load(t, filepath.Join(logtest.Root(t), "testdata/v1-full/audit"))
}

func edit(t *testing.T, files fstest.MapFS, name, from, to string) {
	t.Helper()
	if !bytes.Contains(files[name].Data, []byte(from)) {
		t.Fatalf("%s does not hold %q", name, from)
	}
	files[name] = &fstest.MapFile{Data: bytes.Replace(files[name].Data, []byte(from), []byte(to), 1)}
}

var firstSegment = segment.Info{}.PlainName()

func TestAVerifiedWalkVisitsEveryKeptRecord(t *testing.T) {
	files := prunedLog(t)
	log := snapshot(t, files)
	next, checkpoint := int64(13), log.Checkpoint
	frontier, err := log.WalkKept(t.Context(), checkpoint.Size, func(row *folder.Row) error {
		if row.Seq != next || row.Hash != sha256.Sum256(row.Line) {
			t.Errorf("got seq %d, want %d", row.Seq, next)
		}
		next++
		return nil
	})
	if err != nil || next != checkpoint.Size || frontier.Root() != checkpoint.Root {
		t.Errorf("stopped at %d of %d: %v", next, checkpoint.Size, err)
	}
}

func TestAVerifiedWalkFailsOnAChangedRecord(t *testing.T) {
	for _, end := range []int64{5, 9} { // short of the checkpoint, and up to it
		files := smallLog(t, 8)
		edit(t, files, firstSegment, `"A-2"`, `"B-2"`)
		_, err := snapshot(t, files).WalkKept(t.Context(), end, func(*folder.Row) error { return nil })
		if !errors.Is(err, folder.ErrMismatch) {
			t.Errorf("up to seq %d: %v", end, err)
		}
	}
}

func TestASegmentThatWentWithoutPruningIsNoticed(t *testing.T) {
	files := prunedLog(t)
	delete(files, logtest.Segments(t, files)[0].Name())
	if _, err := folder.Base(files); !errors.Is(err, folder.ErrMismatch) {
		t.Error(err)
	}
}

func TestProofsDoNotDependOnTheTreeFile(t *testing.T) {
	for name, spoil := range map[string]func(fstest.MapFS){
		"sound":   func(fstest.MapFS) {},
		"missing": func(files fstest.MapFS) { delete(files, folder.TreeFile) },
		"wrong":   func(files fstest.MapFS) { files[folder.TreeFile].Data[0] ^= 1 },
	} {
		files := smallLog(t, 600)
		spoil(files)
		records := logtest.Records(t, files)
		for _, seq := range []int64{0, 255, 256, 600} {
			proof, err := prove(t, files, seq)
			if err != nil || proof.Check(sha256.Sum256(records[seq].Line)) != nil {
				t.Errorf("%s tree file, seq %d: %v", name, seq, err)
			}
		}
	}
}

func TestNoProofForAChangedOrPrunedRecord(t *testing.T) {
	files := smallLog(t, 8)
	edit(t, files, firstSegment, `"A-2"`, `"B-2"`)
	if _, err := prove(t, files, 3); !errors.Is(err, folder.ErrMismatch) {
		t.Errorf("changed: %v", err)
	}
	files = prunedLog(t)
	if _, err := prove(t, files, 12); !errors.As(err, new(*segment.PrunedError)) {
		t.Errorf("pruned: %v", err)
	}
}

func TestAMissingPublicKeyIsToldFromNoLog(t *testing.T) {
	if _, err := folder.ReadPublic(fstest.MapFS{}); !errors.Is(err, folder.ErrNoLog) {
		t.Errorf("an empty folder: %v", err)
	}
	files := smallLog(t, 1)
	delete(files, folder.PublicKeys)
	if _, err := folder.ReadPublic(files); err == nil || !strings.Contains(err.Error(), "put a copy back") {
		t.Errorf("records without a key: %v", err)
	}
}

func TestCheckOutside(t *testing.T) {
	dir, elsewhere := logtest.Build(t, auditseal.Options{}, logtest.Events(1)), t.TempDir()
	logtest.Check(t, os.Symlink(dir, filepath.Join(elsewhere, "link")))
	planned := filepath.Join(elsewhere, "planned")
	for path, inside := range map[string]bool{
		dir:                                   true,
		filepath.Join(dir, "new", "out.zip"):  true,
		filepath.Join(elsewhere, "link", "x"): true,
		filepath.Join(planned, "x"):           true,
		filepath.Join(elsewhere, "out.zip"):   false,
		filepath.Join(dir+"-copy", "out.zip"): false,
	} {
		if err := folder.CheckOutside(path, planned); (err != nil) != inside {
			t.Errorf("%s: %v", path, err)
		}
	}
}
