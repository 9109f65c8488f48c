package folder_test

import (
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAScanNamesWhatNoSignatureCovers(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{})
	for commit := range slices.Chunk(logtest.Events(9), 3) { // seq 3, 6 and 9 are signed
		_, err := log.AppendBatch(t.Context(), commit)
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	for name, c := range map[string]struct {
		from, to string
		want     []folder.Range
	}{
		"sound":                  {`"A-4"`, `"A-4"`, nil},
		"a changed record":       {`"A-4"`, `"B-4"`, []folder.Range{{First: 4, End: 6}}},
		"a changed signed one":   {`"A-5"`, `"B-5"`, []folder.Range{{First: 4, End: 7}}},
		"a changed last one":     {`"A-8"`, `"B-8"`, []folder.Range{{First: 7, End: 10}}},
		"a line that is no more": {`"seq":7,`, `"sec":7,`, []folder.Range{{First: 7, End: 8}}},
	} {
		files := logtest.Load(t, dir)
		edit(t, files, firstSegment, c.from, c.to)
		got, err := snapshot(t, files).Scan(t.Context(), folder.Range{End: 10}, func(*folder.Row) error { return nil })
		if err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, %v; want %v", name, got, err, c.want)
		}
	}
}
