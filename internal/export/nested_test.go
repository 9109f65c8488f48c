package export_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// newNode has two mirrors, which protect remote_addr. The three logs took turns at 30 events, order-0 to order-29.
func newNode(t *testing.T) (f *fixture, mirrors []string) {
	var clock logtest.Clock
	var logs []*auditseal.Log
	var dirs []string
	for _, protect := range [][]string{nil, {"remote_addr"}, {"remote_addr"}} {
		dirs = append(dirs, logtest.Dir(t))
		logs = append(logs, logtest.Open(t, dirs[len(logs)], auditseal.Options{Now: clock.Now, Protect: protect}))
	}
	for n := range 30 {
		clock.Advance(time.Second)
		logtest.Append(t, logs[n%3], auditseal.Event{Action: "pay", Outcome: auditseal.Success, Principal: "ana", RemoteAddr: "192.0.2.7", Resource: fmt.Sprint("order-", n)})
	}
	for i, log := range logs[1:] {
		_, err := log.RotateKey(t.Context())
		logtest.Check(t, errors.Join(err, log.Close()))
		id, err := logtest.Mirror(dirs[i+1], dirs[0])
		logtest.Check(t, err)
		mirrors = append(mirrors, id)
	}
	return &fixture{t, dirs[0], control.Of(logs[0])}, mirrors
}

func (f *fixture) mirror(log string) *fixture {
	return &fixture{t: f.t, dir: filepath.Join(f.dir, folder.Mirrors, log)}
}

func unzip(t *testing.T, zipped []byte) files {
	archive, err := zip.NewReader(bytes.NewReader(zipped), int64(len(zipped)))
	logtest.Check(t, err)
	content := files{}
	for _, entry := range archive.File {
		file, err := entry.Open()
		logtest.Check(t, err)
		content[entry.Name], err = io.ReadAll(file)
		logtest.Check(t, err)
	}
	return content
}

func (content files) zip(t *testing.T, method uint16) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for name, data := range content {
		w, err := archive.CreateHeader(&zip.FileHeader{Name: name, Method: method})
		logtest.Check(t, err)
		_, err = w.Write(data)
		logtest.Check(t, err)
	}
	logtest.Check(t, archive.Close())
	return out.Bytes()
}

func mustSay(t *testing.T, said string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(said, phrase) {
			t.Errorf("%q is not in: %s", phrase, said)
		}
	}
}

func redacting(t *testing.T, path string) func(*export.Request) {
	paths, err := sensitive.ParseRedactions([]string{path})
	logtest.Check(t, err)
	return func(r *export.Request) { r.Redact = paths }
}

func TestANestedBundleVerifiesWholeAndInParts(t *testing.T) {
	f, mirrors := newNode(t)
	content := f.export("action=pay", nil)
	mustSay(t, f.verify(content, verify.Intact), "signed for these 3 bundles", "exporting node's word", "as of its last run")
	mustSay(t, f.verify(unzip(t, content[bundle.InnerName(f.core.ID())]), verify.Intact), "one part of an export")
	for _, log := range mirrors {
		mustSay(t, f.mirror(log).verify(unzip(t, content[bundle.InnerName(log)]), verify.Intact), "holds 10 rows")
	}
	recorded := logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported")
	if len(recorded) != 1 || !bytes.Contains(recorded[0].Line, []byte(`"count":30,"logs":["`+f.core.ID())) {
		t.Errorf("recorded as %v", recorded)
	}

	dir := t.TempDir()
	logtest.Write(t, dir, "again.zip", content.zip(t, zip.Deflate))
	report, err := verify.Bundle(t.Context(), filepath.Join(dir, "again.zip"), verify.Options{
		Key: logtest.Read(t, f.dir, folder.PublicKeys), RequireSignature: true, Checkpoints: [][]byte{logtest.Read(t, f.mirror(mirrors[1]).dir, folder.Checkpoint)},
	})
	logtest.Check(t, err)
	if report.Verdict != verify.Intact || report.Records != 30 || len(report.Logs) != 3 {
		t.Errorf("zipped again: %+v", report)
	}
	mustSay(t, fmt.Sprint(report.Proven), mirrors[1]+": the bundle's checkpoint is the one that you kept")

	mustSay(t, f.verify(f.export("action=pay", redacting(t, "resource")), verify.Intact), mirrors[0]+": 10 rows had values hidden")
	f.mirror(mirrors[0]).verify(f.export("action=pay", func(r *export.Request) { r.Log = mirrors[0] }), verify.Intact)
}

func TestEveryChangeToANestedBundleShows(t *testing.T) {
	f, mirrors := newNode(t)
	honest, narrower := f.export("action=pay", nil), f.export("resource=order-1", nil)
	first, second := bundle.InnerName(mirrors[0]), bundle.InnerName(mirrors[1])
	rows := func(change func([][]byte) [][]byte) func(files) {
		return func(c files) {
			inner := unzip(t, c[first])
			inner[bundle.Records] = bytes.Join(change(slices.Collect(bytes.Lines(inner[bundle.Records]))), nil)
			c[first] = inner.zip(t, zip.Deflate)
		}
	}
	manifest := func(c files, change func(*bundle.Manifest)) {
		var m bundle.Manifest
		logtest.Check(t, json.Unmarshal(c[bundle.ManifestFile], &m))
		change(&m)
		c[bundle.ManifestFile], _ = json.Marshal(m)
	}
	for name, change := range map[string]func(files){
		"bundle dropped":    func(c files) { delete(c, first) },
		"bundle added":      func(c files) { c["logs/extra.zip"] = c[first] },
		"bundles swapped":   func(c files) { c[first], c[second] = c[second], c[first] },
		"of another export": func(c files) { c[first] = narrower[first] },
		"bundle cut short":  func(c files) { c[first] = c[first][:100] },
		"nested in itself":  func(c files) { c[first] = honest.zip(t, zip.Store) },
		"row changed":       rows(func(r [][]byte) [][]byte { r[1] = bytes.Replace(r[1], []byte("order"), []byte("ordex"), 1); return r }),
		"row dropped":       rows(func(r [][]byte) [][]byte { return r[1:] }),
		"row added":         rows(func(r [][]byte) [][]byte { return append(r, r[0]) }),
		"rows swapped":      rows(func(r [][]byte) [][]byte { r[0], r[1] = r[1], r[0]; return r }),
		"log unlisted":      func(c files) { manifest(c, func(m *bundle.Manifest) { m.Logs = m.Logs[:2] }) },
		"no logs":           func(c files) { manifest(c, func(m *bundle.Manifest) { m.Logs = nil }) },
	} {
		t.Log(name)
		content := maps.Clone(honest)
		change(content)
		f.verify(content, verify.Tampered)
		// Not even the exporting node can sign for it.
		f.resign(content)
		f.verify(content, verify.Tampered)
	}
	content := maps.Clone(honest)
	f.resign(content)
	f.verify(content, verify.Intact)
	manifest(content, func(m *bundle.Manifest) { m.Behind = nil })
	f.verify(content, verify.Tampered)
	manifest(content, func(m *bundle.Manifest) { m.RecordedAt = 0 })
	delete(content, bundle.Signature)
	mustSay(t, f.verify(content, verify.Unchecked), "nothing vouches for the other logs' keys")
}

func TestLinesAreMergedByTheClockEvenIfItIsHidden(t *testing.T) {
	f, _ := newNode(t)
	for _, hidden := range []string{"reason", "hlc"} {
		r := export.Request{Format: "auditseal"}
		redacting(t, hidden)(&r)
		job, err := f.core.Export(t.Context(), engine.Actor{}, f.core.Source(), r)
		logtest.Check(t, err)
		var out bytes.Buffer
		logtest.Check(t, errors.Join(job.Write(t.Context(), &out), job.Close()))
		n := 0
		for row := range line.Each(out.Bytes()) {
			if order, is := strings.CutPrefix(jsonx.Value(row).Get("resource").Text(), "order-"); is && order != fmt.Sprint(n) {
				t.Fatalf("hiding %s, order %s stands at %d", hidden, order, n)
			} else if is {
				n++
			}
		}
		if n != 30 || int64(bytes.Count(out.Bytes(), []byte("\n"))) != job.Count {
			t.Errorf("%d events, and a count of %d", n, job.Count)
		}
	}
}

func TestWhatOnlyAMirrorProtectsIsNotWrittenDown(t *testing.T) {
	f, mirrors := newNode(t)
	content := f.export("remote_addr=192.0.2.7", nil)
	mustSay(t, f.verify(content, verify.Intact), mirrors[0]+" is missing: the manifest says that its protected values")
	recorded := logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported")
	for _, text := range [][]byte{recorded[0].Line, content[bundle.ManifestFile], unzip(t, content[bundle.InnerName(f.core.ID())])[bundle.ManifestFile]} {
		if bytes.Contains(text, []byte("192.0.2.7")) {
			t.Errorf("the term is in %s", text)
		}
	}
}

func TestAnAlteredMirrorIsNamed(t *testing.T) {
	f, mirrors := newNode(t)
	dir := f.mirror(mirrors[0]).dir
	name := logtest.Segments(t, os.DirFS(dir))[0].PlainName()
	logtest.Write(t, dir, name, bytes.Replace(logtest.Read(t, dir, name), []byte("order-4"), []byte("order-5"), 1))
	mustSay(t, f.verify(f.export("resource=order-0", nil), verify.Incomplete), bundle.InnerName(mirrors[0])+"/manifest.json: seq 3: left out")
	recorded := logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported")
	mustSay(t, string(recorded[0].Detail), `"left_out":[{"log":"`+mirrors[0])

	logtest.Write(t, dir, name, nil)
	logtest.Check(t, os.RemoveAll(filepath.Join(dir, folder.PolicyHead)))
	if _, err := f.tryExport("resource=order-0", nil); err == nil || !strings.Contains(err.Error(), mirrors[0]) {
		t.Errorf("with nothing to prove the mirror by, got %v", err)
	}
	if len(logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported")) > 1 {
		t.Error("it was recorded")
	}
}
