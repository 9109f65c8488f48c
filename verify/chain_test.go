package verify_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"os"
	"path/filepath"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// Someone who holds the keys can sign any line, so only the chain rule stops these.
func TestFoldersLinesAndBundlesShareTheChainRule(t *testing.T) {
	for name, c := range map[string]struct {
		forge func(*testLog)
		code  string // of the finding at seq 2
	}{
		"honest": {func(s *testLog) { s.seal(line.Entry{Event: logtest.Event(0)}, s.key(1)) }, ""},
		"a clock that does not rise": {func(s *testLog) {
			s.seal(line.Entry{Event: logtest.Event(0)}, s.key(1), func(p *line.Position) { p.HLC-- })
		}, "altered"},
		"a key that was not in force": {func(s *testLog) {
			key := s.key(1)
			key.Version++
			s.seal(line.Entry{Event: logtest.Event(0)}, key)
		}, "bad_signature"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newTestLog(t, 2)
			c.forge(s)
			s.seal(line.Entry{Event: logtest.Event(0)}, s.key(1))
			expectInEveryForm(s, c.code)
		})
	}
	t.Run("a clock that is not a number", func(t *testing.T) {
		s := newTestLog(t, 2)
		s.seal(line.Entry{Event: logtest.Event(0)}, s.key(1))
		last := s.lines[2]
		last[bytes.Index(last, []byte(`"hlc":"`))+len(`"hlc":"`)] = 'x'
		s.lines[2] = line.AppendSigned(last[:bytes.LastIndex(last, []byte(`,"key":`))], 0, 1, s.key(1).Private)
		s.layOut()
		s.set(folder.Checkpoint, s.checkpoint(3))
		expectInEveryForm(s, "altered")
	})
}

// expectInEveryForm wants one finding with code at seq 2, or none if code is empty.
func expectInEveryForm(s *testLog, code string) {
	s.t.Helper()
	ctx, opts := s.t.Context(), verify.Options{Key: s.files[folder.PublicKeys].Data}
	text := append(bytes.Join(s.lines, []byte("\n")), '\n')
	for form, check := range map[string]func() (*verify.Report, error){
		"folder": func() (*verify.Report, error) { return verify.FS(ctx, s.files, opts) },
		"lines":  func() (*verify.Report, error) { return verify.Lines(ctx, bytes.NewReader(text), "lines", opts) },
		"bundle": func() (*verify.Report, error) { return verify.Bundle(ctx, s.writeBundle(text), opts) },
	} {
		report, err := check()
		logtest.Check(s.t, err)
		found := report.Findings
		if code == "" && len(found) > 0 ||
			code != "" && (len(found) != 1 || found[0].Code != code || found[0].Line != 3 || *found[0].Seqs != verify.Range{First: 2, Last: 2}) {
			s.t.Errorf("%s: found %v, want %q", form, found, code)
		}
	}
}

// writeBundle returns the path of an unsigned bundle of all the log's records.
func (s *testLog) writeBundle(records []byte) string {
	var zipped bytes.Buffer
	archive := zip.NewWriter(&zipped)
	manifest := bundle.Manifest{Version: bundle.Plain, Records: int64(len(s.lines))}
	add := func(name string, content []byte) {
		file, err := archive.Create(name)
		logtest.Check(s.t, err)
		_, err = file.Write(content)
		logtest.Check(s.t, err)
		manifest.Files = append(manifest.Files, bundle.File{Name: name, SHA256: sha256.Sum256(content)})
	}
	add(folder.PublicKeys, s.files[folder.PublicKeys].Data)
	add(folder.Checkpoint, s.files[folder.Checkpoint].Data)
	add(string(folder.Keys), nil)
	add(bundle.Records, records)
	add(bundle.Proofs, nil)
	text, err := json.Marshal(manifest)
	logtest.Check(s.t, err)
	add(bundle.ManifestFile, text)
	logtest.Check(s.t, archive.Close())
	path := filepath.Join(s.t.TempDir(), "bundle.zip")
	logtest.Check(s.t, os.WriteFile(path, zipped.Bytes(), 0o600))
	return path
}
