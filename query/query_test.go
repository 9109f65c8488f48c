package query_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/query"
)

func open(t *testing.T, dir string) *query.Reader {
	t.Helper()
	reader, err := query.Open(dir)
	logtest.Check(t, err)
	return reader
}

func TestATenantsReaderCannotBeWidened(t *testing.T) {
	events := logtest.Events(4)
	events[0].Tenant, events[1].Tenant, events[2].Tenant = "acme", "acme", "globex"
	all := open(t, logtest.Build(t, auditseal.Options{}, events))
	if _, err := all.ForTenant(""); err == nil {
		t.Error("an empty tenant is accepted")
	}
	acme, err := all.ForTenant("acme")
	logtest.Check(t, err)
	if _, err := acme.ForTenant("globex"); err == nil {
		t.Error("the reader was bound to another tenant")
	}
	if page, err := acme.Page(t.Context(), query.Query{Tenant: "globex"}, "", 10); err == nil || len(page.Records) > 0 {
		t.Errorf("another tenant's query gives %v, %v", page, err)
	}
	for _, q := range []query.Query{{}, {Tenant: "acme"}, {Terms: "tenant=globex OR principal=ana"}, {Terms: "NOT tenant=nobody", Scan: true}} {
		var tenants []string
		for r, err := range acme.Records(t.Context(), q) {
			logtest.Check(t, err)
			tenants = append(tenants, r.Tenant)
		}
		for group, err := range acme.Count(t.Context(), q, query.Grouping{By: "tenant"}) {
			logtest.Check(t, err)
			tenants = append(tenants, fmt.Sprint(group.Value, group.Count))
		}
		if !slices.Equal(tenants, []string{"acme", "acme", "acme2"}) {
			t.Errorf("%+v gives %q", q, tenants)
		}
	}
}

func TestCountByCombinesPathsInAZone(t *testing.T) {
	events, zone := logtest.Events(3), time.FixedZone("east", 3*60*60)
	for i := range events {
		events[i].Time = time.Date(2026, 6, 1, 20+i, 0, 0, 0, time.UTC)
	}
	reader := open(t, logtest.Build(t, auditseal.Options{}, events))
	var got []string
	for g, err := range reader.CountBy(t.Context(), query.Query{Terms: "ts=2026-06-02", Location: zone}, query.Grouping{Bucket: 24 * time.Hour, Times: true}, "principal", "tenant") {
		logtest.Check(t, err)
		got = append(got, fmt.Sprintln(g.Start.Day(), *g.Values()[0], g.Values()[1], g.Count, g.First.Hour(), g.Last.Hour()))
	}
	if !slices.Equal(got, []string{"2 ana <nil> 2 0 1\n"}) {
		t.Errorf("%q", got)
	}
}

// unverified returns the resources of the records that come with ErrUnverified, and checks that
// a page marks the same ones.
func unverified(t *testing.T, reader *query.Reader) (resources []string) {
	t.Helper()
	for r, err := range reader.Records(t.Context(), query.Query{}) {
		if errors.Is(err, query.ErrUnverified) {
			resources = append(resources, r.Resource)
		}
	}
	page, err := reader.Page(t.Context(), query.Query{}, "", 10_000)
	var paged []string
	for _, at := range page.Unverified {
		paged = append(paged, page.Records[at].Resource)
	}
	if !slices.Equal(paged, resources) || errors.Is(err, query.ErrUnverified) != (resources != nil) {
		t.Errorf("a page marks %q with %v, and Records %q", paged, err, resources)
	}
	return resources
}

// rezip writes a bundle again, inside a folder, with a change to its rows.
func rezip(t *testing.T, bundle []byte, change func([]byte) []byte) string {
	t.Helper()
	archive, err := zip.NewReader(bytes.NewReader(bundle), int64(len(bundle)))
	logtest.Check(t, err)
	var out bytes.Buffer
	writer := zip.NewWriter(&out)
	for _, entry := range archive.File {
		content, err := fs.ReadFile(archive, entry.Name)
		logtest.Check(t, err)
		if entry.Name == "records.jsonl" {
			content = change(content)
		}
		file, err := writer.Create("case/" + entry.Name)
		logtest.Check(t, err)
		_, err = file.Write(content)
		logtest.Check(t, err)
	}
	logtest.Check(t, writer.Close())
	path := filepath.Join(t.TempDir(), "case.zip")
	logtest.Check(t, os.WriteFile(path, out.Bytes(), 0o600))
	return path
}

func TestABundlesRowsAreGenuineOnlyIfItVerifies(t *testing.T) {
	bundle := exportAll(t, logtest.Build(t, auditseal.Options{}, logtest.Events(2000)))
	honest := open(t, rezip(t, bundle, bytes.Clone))
	want := int64(1999)
	for r, err := range honest.Records(t.Context(), query.Query{Terms: "action=invoice.void", Reverse: true}) {
		if err != nil || r.Resource != fmt.Sprint("A-", want) {
			t.Fatalf("%s, %v; want A-%d", r.Resource, err, want)
		}
		want--
	}
	if want != -1 || honest.Bundle().Records < 2000 || unverified(t, honest) != nil {
		t.Errorf("it ends before A-%d: %+v", want, honest.Bundle())
	}
	altered := open(t, rezip(t, bundle, func(rows []byte) []byte { return bytes.Replace(rows, []byte(`"A-7"`), []byte(`"B-7"`), 1) }))
	if !slices.Contains(unverified(t, altered), "B-7") {
		t.Error("the altered row passes for genuine")
	}
}

func exportAll(t *testing.T, dir string) []byte {
	t.Helper()
	log := control.Of(logtest.Open(t, dir, auditseal.Options{}))
	job, err := log.Export(t.Context(), engine.Actor{Principal: "clerk"}, log.Source(), export.Request{})
	logtest.Check(t, err)
	var bundle bytes.Buffer
	logtest.Check(t, errors.Join(job.Write(t.Context(), &bundle), job.Close()))
	return bundle.Bytes()
}
