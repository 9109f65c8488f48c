package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func FuzzLoad(f *testing.F) {
	f.Add(logtest.Read(f, logtest.Root(f), "testdata/v1-full/auditseal.toml"))
	path := filepath.Join(f.TempDir(), "fuzzed.toml")
	f.Fuzz(func(t *testing.T, text []byte) {
		logtest.Check(t, os.WriteFile(path, text, 0o600))
		if _, err := Load(path); err != nil && !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
