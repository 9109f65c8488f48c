package index_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func FuzzPart(f *testing.F) {
	const log, logOffset = "audit-0", 4
	for _, n := range []int{1, 300} {
		files := logtest.Load(f, logtest.Build(f, auditseal.Options{}, logtest.Events(n)))
		seed, id := files[index.Name(0)].Data, sha256.Sum256([]byte(log))
		copy(seed[logOffset:], id[:]) // each fuzzing process makes logs with other ids
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.Clone(data)
		index.FixChecksums(data)
		usable := func(err error) bool {
			if err != nil && !errors.Is(err, index.ErrDamaged) && !errors.Is(err, index.ErrStale) {
				t.Fatal(err)
			}
			return err == nil
		}
		part, err := index.Open(fstest.MapFS{index.Name(0): {Data: data}}, log, 0)
		if !usable(err) {
			return
		}
		defer part.Close()
		for field := index.Action; field <= index.CorrelationID; field++ {
			if rows, err := part.Lookup(field, []string{"ana", "A-1"}); usable(err) && rows.Len() > part.Len() {
				t.Errorf("%s: %d rows of %d", field, rows.Len(), part.Len())
			}
			if !field.HasDictionary() {
				continue
			}
			if column, err := part.Column(field); usable(err) && len(column.Codes) != part.Len() {
				t.Errorf("%s: %d codes for %d rows", field, len(column.Codes), part.Len())
			}
		}
		if times, err := part.Timestamps(index.Happened); usable(err) && len(times) != part.Len() {
			t.Errorf("%d times for %d rows", len(times), part.Len())
		}
	})
}
