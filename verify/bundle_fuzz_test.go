package verify_test

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func FuzzBundle(f *testing.F) {
	const frozen = "../testdata/v1-full"
	genuine, err := zip.OpenReader(frozen + "/kept/acme.zip")
	logtest.Check(f, err)
	defer genuine.Close()
	var names []string
	files := fstest.MapFS{}
	for i, file := range genuine.File {
		data, err := fs.ReadFile(genuine, file.Name)
		logtest.Check(f, err)
		names, files[file.Name] = append(names, file.Name), &fstest.MapFile{Data: data}
		f.Add(uint8(i), data)
	}
	opts, dir := verify.Options{Key: logtest.Read(f, frozen, "audit/log.pub"), RequireSignature: true}, f.TempDir()
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		name := names[int(which)%len(names)]
		original := files[name]
		files[name] = &fstest.MapFile{Data: data}
		defer func() { files[name] = original }()
		var compressed bytes.Buffer
		w := zip.NewWriter(&compressed)
		logtest.Check(t, w.AddFS(files))
		logtest.Check(t, w.Close())
		logtest.Write(t, dir, "fuzzed.zip", compressed.Bytes())
		report, err := verify.Bundle(t.Context(), filepath.Join(dir, "fuzzed.zip"), opts)
		intact, same := err == nil && report.Verdict == verify.Intact, bytes.Equal(data, original.Data)
		// A signed note can be spelled otherwise, or carry a stranger's signature too.
		if same && !intact || intact && !same && filepath.Ext(name) != ".sig" {
			t.Errorf("%s: unchanged %v, intact %v: %v", name, same, intact, err)
		}
	})
}
