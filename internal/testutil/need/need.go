// Package need ends a test that lacks something on this machine.
//
// On a developer's machine the test is skipped. In CI it fails, since a skip
// there would go unseen. A test that does not apply, as on another operating
// system, should not be run at all: use a build constraint, or leave the case out.
package need

import (
	"os"
	"os/exec"
	"testing"
)

// Skip skips the test, or fails it if the variable CI is set to anything but false.
// The linter allows no other way to skip.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if ci := os.Getenv("CI"); ci != "" && ci != "false" {
		t.Fatalf("CI is set, so this test may not be skipped: "+format, args...)
	}
	t.Skipf(format, args...) //nolint:forbidigo // the one skip
}

// Program returns the path of a program that the test cannot do without.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Skip(t, "%v; .ci/run lists the packages to install", err)
	}
	return path
}

// Command ends the test unless a command succeeds.
func Command(t testing.TB, command ...string) {
	t.Helper()
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		Skip(t, "cannot run %q, which .ci/run provides for: %v\n%s", command, err, output)
	}
}
