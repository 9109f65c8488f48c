package schema_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/schema"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

type judge struct {
	t       testing.TB
	checker *schema.Checker
}

func newJudge(t testing.TB, catalogs ...*catalog.Catalog) *judge {
	t.Helper()
	checker, err := schema.New(catalogs...)
	logtest.Check(t, err)
	return &judge{t: t, checker: checker}
}

func (j *judge) check(body jsonx.Value) string {
	_, problems := j.checker.Check(body)
	return (&record.InvalidError{Problems: problems}).Error()
}

func builtin(t testing.TB, name string) *catalog.Catalog {
	t.Helper()
	c, err := catalog.Builtin(name)
	logtest.Check(t, err)
	return c
}

func encode(t testing.TB, entry line.Entry) jsonx.Value {
	t.Helper()
	draft, err := new(line.Encoder).Encode(&entry, line.Limits{}.OrDefault(), time.Unix(1782807304, 0))
	logtest.Check(t, err)
	return bytes.Clone(draft.Body)
}

// bodies reads events as the append command does.
func bodies(t testing.TB, text string) (all []jsonx.Value) {
	t.Helper()
	for batch, err := range reader.Read(strings.NewReader(text), reader.Options{}) {
		logtest.Check(t, err)
		for _, item := range batch.Items {
			logtest.Check(t, item.Err)
			all = append(all, encode(t, item.Entry))
		}
	}
	return all
}
