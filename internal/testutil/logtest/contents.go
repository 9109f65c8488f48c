package logtest

import (
	"bytes"
	"crypto/sha256"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// InNoFile searches every byte below dir, unpacked, for each of texts in any letter case.
func InNoFile(t testing.TB, dir string, texts ...string) {
	t.Helper()
	decoder, err := zstd.NewReader(nil)
	Check(t, err)
	defer decoder.Close()
	files := Load(t, dir)
	if len(files) == 0 {
		t.Fatalf("%s is empty", dir)
	}
	for name, file := range files {
		data := file.Data
		if strings.HasSuffix(name, ".zst") {
			data, err = decoder.DecodeAll(data, nil)
			Check(t, err)
		}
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
