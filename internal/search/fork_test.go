package search_test

import (
	"maps"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestASegmentFromAnotherCopyIsNoticed(t *testing.T) {
	start := logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(1)))
	goOn := func(principal string) fstest.MapFS {
		dir := logtest.Save(t, start)
		log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 400 << 10})
		for range 25 {
			events := logtest.Events(100)
			for i := range events {
				events[i].Principal = principal
			}
			_, err := log.AppendBatch(t.Context(), events)
			logtest.Check(t, err)
		}
		writer, _ := control.Of(log).Store()
		writer.CompressClosed()
		logtest.Check(t, log.Close())
		return logtest.Load(t, dir)
	}
	own, other := goOn("ana"), goOn("zed")
	segments := logtest.Segments(t, own)
	swapped := segments[1]
	if len(segments) < 3 || other[swapped.Name()] == nil {
		t.Fatalf("the copies do not share a closed segment: %v", segments)
	}
	mixed := maps.Clone(own)
	mixed[swapped.Name()] = other[swapped.Name()]

	dir := logtest.Save(t, mixed)
	source := search.Folder(os.DirFS(dir))
	owned, err := index.OpenOwned(dir)
	logtest.Check(t, err)
	defer owned.Close()
	identity, err := store.ReadIdentity(owned)
	logtest.Check(t, err)
	extent, _, err := source.Extent()
	logtest.Check(t, err)
	writer := index.Writer{Dir: owned, Log: source.Log, Identity: identity}
	if writer.Repair(t.Context(), extent, swapped.First) == nil {
		t.Error("the other copy's segment was indexed")
	}

	files := logtest.Load(t, dir)
	if v := verdictsOf(t, files, "principal=ana", false); !strings.Contains(v.said, "another copy") || len(v.unverified) > 0 {
		t.Errorf("a search that lacks records says %q, and marks %d", v.said, len(v.unverified))
	}
	if v := verdictsOf(t, files, "principal=zed", false); len(v.found) > 0 || len(v.unverified) == 0 {
		t.Errorf("of the other copy's records, %d pass and %d are marked", len(v.found), len(v.unverified))
	}
	files[index.Name(swapped.First)] = other[index.Name(swapped.First)]
	for _, reverse := range []bool{false, true} {
		if v := verdictsOf(t, files, "principal=ana", reverse); !strings.Contains(v.said, "another copy") {
			t.Errorf("with the other copy's index too, a search says %q", v.said)
		}
	}
}
