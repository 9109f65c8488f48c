package index_test

import (
	"errors"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func FuzzPart(f *testing.F) {
	identity, err := keys.NewIdentity("audit")
	logtest.Check(f, err)
	for _, n := range []int{1, 300} {
		f.Add(logtest.Load(f, logtest.Build(f, auditseal.Options{Columns: []string{"detail.n"}}, logtest.Events(n)))[index.Name(0)].Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		usable := func(err error) bool {
			if err != nil && !errors.Is(err, index.ErrDamaged) && !errors.Is(err, index.ErrStale) && !errors.Is(err, index.ErrOutdated) {
				t.Fatal(err)
			}
			return err == nil
		}
		files := fstest.MapFS{index.Name(0): {Data: index.Resign(data, identity.Name(), identity)}}
		part, err := index.Open(files, identity.Name(), 0, identity.Verifier())
		if !usable(err) {
			return
		}
		defer part.Close()
		wanted := [][]byte{[]byte("ana"), []byte("a-1")}
		for field := range index.Field(part.Columns) {
			if rows, err := part.Lookup(field, wanted); usable(err) && rows.Len() > part.Len() {
				t.Errorf("column %d: %d rows of %d", field, rows.Len(), part.Len())
			}
			if column, err := part.Column(field); usable(err) && len(column.Codes) != part.Len() {
				t.Errorf("column %d: %d codes for %d rows", field, len(column.Codes), part.Len())
			}
		}
		if rows, err := part.RowsWith(wanted); usable(err) && rows.Len() > part.Len() {
			t.Errorf("%d rows of %d", rows.Len(), part.Len())
		}
		if times, err := part.Timestamps(index.Happened); usable(err) && len(times) != part.Len() {
			t.Errorf("%d times for %d rows", len(times), part.Len())
		}
	})
}
