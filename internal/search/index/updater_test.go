package index_test

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var small = auditseal.Options{SegmentSize: 20_000}

func TestAnOpenLogBuildsRepairsAndPrunesItsIndex(t *testing.T) {
	dir := logtest.Dir(t)
	log, fsys := logtest.Open(t, dir, small), os.DirFS(dir)
	core := control.Of(log)
	_, err := log.AppendBatch(t.Context(), logtest.Events(200))
	logtest.Check(t, err)
	sound := func() bool {
		rows, err := index.Check(t.Context(), fsys, log.ID(), segment.Info{}, 0)
		return err == nil && int64(rows) == logtest.Segments(t, fsys)[1].First
	}
	logtest.Eventually(t, "a closed segment is indexed", sound)

	logtest.Write(t, dir, index.Name(0), []byte("torn"))
	if found := matches(t, core.Source(), "resource=A-3", false); found != 1 {
		t.Errorf("found %d", found)
	}
	logtest.Eventually(t, "the part is mended", sound)

	logtest.Eventually(t, "the segment is packed", func() bool { return !logtest.Segments(t, fsys)[0].Plain })
	logtest.Check(t, os.Remove(filepath.Join(dir, segment.Info{}.CompressedName())))
	core.PruneIndex()
	if _, err := fs.Stat(fsys, index.Name(0)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the part of a pruned segment: %v", err)
	}
}

func TestAWriterRebuildsTheSameIndex(t *testing.T) {
	dir := logtest.Build(t, small, logtest.Events(200))
	before := logtest.Load(t, dir)
	logtest.Check(t, os.RemoveAll(filepath.Join(dir, folder.Index)))
	logtest.Check(t, logtest.Open(t, dir, small).Close())
	for _, info := range logtest.Segments(t, before) {
		if name := index.Name(info.First); !bytes.Equal(logtest.Read(t, dir, name), before[name].Data) {
			t.Errorf("%s differs", name)
		}
	}
}

func TestAFailureToIndexIsOnlyADiagnostic(t *testing.T) {
	dir, said := logtest.Dir(t), new(strings.Builder)
	log := logtest.Open(t, dir, auditseal.Options{Logger: slog.New(slog.NewTextHandler(said, nil))})
	logtest.Check(t, os.MkdirAll(filepath.Join(dir, index.Name(0), "in the way"), 0o700))
	logtest.Append(t, log, logtest.Event(1))
	logtest.Check(t, log.Close())
	if found := matches(t, search.Folder(os.DirFS(dir)), "resource=A-1", false); found != 1 || !strings.Contains(said.String(), "cannot update the index") {
		t.Errorf("found %d, and was told %q", found, said)
	}
}

func TestNoEnvelopeEntersTheIndex(t *testing.T) {
	fsys := os.DirFS(logtest.Build(t, auditseal.Options{Protect: []string{"resource"}}, logtest.Events(5)))
	part, err := index.Open(fsys, search.Folder(fsys).Log, 0, search.Folder(fsys).IndexSigner)
	logtest.Check(t, err)
	defer part.Close()
	column, err := part.Column(index.Resource)
	if err != nil || len(column.Values) != int(index.FirstValue) || column.Codes[part.Len()-1] != index.Protected {
		t.Errorf("got %q, %v", column.Values, err)
	}
}

func TestAWriterAddsTheColumnsThatItIsGiven(t *testing.T) {
	dir, with := logtest.Build(t, small, logtest.Events(200)), small
	with.Columns = []string{"detail.n", "Principal"}
	for _, options := range []auditseal.Options{with, small} { // a writer without them takes none away
		logtest.Check(t, logtest.Open(t, dir, options).Close())
		source := search.Folder(os.DirFS(dir))
		for _, info := range logtest.Segments(t, source.FS) {
			part, err := index.Open(source.FS, source.Log, info.First, source.IndexSigner)
			logtest.Check(t, err)
			if _, has := part.FieldAt([]string{"detail", "n"}); !has || part.Compressed != info.Compressed {
				t.Errorf("the part of %s lacks the column, or is of the other form", info.Name())
			}
			logtest.Check(t, part.Close())
		}
	}
	logtest.Verify(t, os.DirFS(dir), verify.Options{Index: true}, verify.Intact)
	for _, column := range []string{"seq", "detail", "detail.*", "status"} {
		if _, err := auditseal.Open(logtest.Dir(t), auditseal.Options{Columns: []string{column}}); err == nil || !strings.Contains(err.Error(), column) {
			t.Errorf("the column %s: %v", column, err)
		}
	}
}
