package index_test

import (
	"os"
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// BenchmarkBuild reads a nearly full plain segment and writes its part.
func BenchmarkBuild(b *testing.B) {
	const events = 80_000
	path := logtest.Build(b, auditseal.Options{}, slices.Collect(workload.Events(1, events)))
	source := search.Folder(os.DirFS(path))
	extent, _, err := source.Extent()
	logtest.Check(b, err)
	dir, err := index.OpenOwned(path)
	logtest.Check(b, err)
	defer dir.Close()
	writer := index.Writer{Dir: dir, Log: source.Log}
	writer.Identity, err = store.ReadIdentity(dir)
	logtest.Check(b, err)
	for b.Loop() {
		logtest.Check(b, dir.Remove(index.Name(0)))
		logtest.Check(b, writer.Repair(b.Context(), extent, 0))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*events), "ns/event")
}
