package query_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnAlteredRecordComesWithAnError(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(5))
	const name = "records/00000000000000000000.jsonl"
	logtest.Write(t, dir, name, bytes.Replace(logtest.Read(t, dir, name), []byte(`"A-0"`), []byte(`"B-0"`), 1))
	if got := unverified(t, open(t, dir)); !slices.Contains(got, "B-0") || slices.Contains(got, "A-4") {
		t.Errorf("%q are marked", got)
	}
}
