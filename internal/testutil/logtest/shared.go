package logtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	Check(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run inside the module")
	return ""
}

// Sample returns the path of a sample, and skips the test if it is absent.
func Sample(t testing.TB, name string) string {
	t.Helper()
	return shared(t, "samples/"+name)
}

func shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("../shared/%s is absent", name)
	}
	return path
}

// CheckLog runs the independent checker of the format on a closed log, and
// skips the test if that cannot run.
func CheckLog(t testing.TB, dir string) {
	t.Helper()
	const python = "/usr/bin/python3"
	checker := shared(t, "check-log")
	if _, err := exec.LookPath("zstd"); err != nil {
		t.Skip("check-log needs zstd")
	}
	if exec.Command(python, "-c", "import cryptography").Run() != nil {
		t.Skip("check-log needs Python and its cryptography package")
	}
	if output, err := exec.Command(python, checker, dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}
