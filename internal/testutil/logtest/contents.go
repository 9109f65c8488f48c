package logtest

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/formatcheck"
)

// InNoFile searches every byte below dir, decompressed, for each of texts in any letter case.
// The folder may be that of an open log, or its records folder.
func InNoFile(t testing.TB, dir string, texts ...string) {
	t.Helper()
	var files fstest.MapFS
	if filepath.Base(dir) == segment.Dir { // a snapshot finds segments from the folder above
		files = Load(t, filepath.Dir(dir))
		maps.DeleteFunc(files, func(name string, _ *fstest.MapFile) bool { return !strings.HasPrefix(name, segment.Dir+"/") })
	} else {
		files = Load(t, dir)
	}
	if len(files) == 0 {
		t.Fatalf("%s is empty", dir)
	}
	for name, file := range files {
		data := decompress(t, name, file.Data)
		for _, text := range texts {
			if bytes.Contains(bytes.ToLower(data), bytes.ToLower([]byte(text))) {
				t.Errorf("%s holds %q", name, text)
			}
		}
	}
}

// CheckProof ends the test unless proof shows that line is in the log in dir.
func CheckProof(t testing.TB, dir string, proof, line []byte) {
	t.Helper()
	public, err := folder.ReadPublic(os.DirFS(dir))
	Check(t, err)
	_, err = tree.OpenProof(proof, public.Identity, sha256.Sum256(line))
	Check(t, err)
}

// CheckLog checks the format of a closed log with code that is independent of
// the product's: package formatcheck, and the outside checker if that is in use.
func CheckLog(t testing.TB, dir string) {
	t.Helper()
	Check(t, formatcheck.Log(os.DirFS(dir)))
	if shared := os.Getenv(fixture.Variable); shared != "" {
		const python = "/usr/bin/python3" // the one that has Debian's python3-cryptography
		if output, err := exec.Command(python, filepath.Join(shared, "check-log"), dir).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
}
