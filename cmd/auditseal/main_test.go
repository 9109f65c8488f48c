package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

// The test binary stands in for the program, on PATH as auditseal.
func TestMain(m *testing.M) {
	// The race detector otherwise sleeps a second at the end of every run.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){"auditseal": main})
}

func TestScripts(t *testing.T) {
	t.Parallel()
	examples := filepath.Join(logtest.Root(t), "examples")
	runScripts(t, scriptParams(t, "testdata/script/*.txtar", "EXAMPLES", examples))
	if os.Geteuid() == 0 { // these are about what root can do
		runScripts(t, scriptParams(t, "testdata/root/*.txtar", "EXAMPLES", examples))
	}
}

func TestCommandsOnSamples(t *testing.T) {
	t.Parallel()
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		runScripts(t, scriptParams(t, "testdata/samples/"+set.Name+".txtar", "SAMPLES", set.Path(".")))
	})
}

// scriptParams selects the scripts that match a pattern, and gives them a variable.
func scriptParams(t *testing.T, pattern, variable, value string) testscript.Params {
	files, err := filepath.Glob(pattern)
	if len(files) == 0 {
		t.Fatalf("no script matches %s: %v", pattern, err)
	}
	return testscript.Params{
		Files: files,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			env.Setenv(variable, value)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "replace": replace, "capture": capture, "await": await, "mirror": copyAsMirror,
			"age-key": writeAgeKey, "events": writeEvents, "flip": flipBit, "replace-last": replaceLast,
		},
	}
}

// runScripts is testscript.Run, except that a script's skip goes through need.Skip.
func runScripts(t *testing.T, params testscript.Params) { testscript.RunT(scriptT{t}, params) }

type scriptT struct{ *testing.T }

func (t scriptT) Skip(args ...any) { need.Skip(t.T, "%s", fmt.Sprint(args...)) }
func (t scriptT) Verbose() bool    { return testing.Verbose() }

func (t scriptT) Run(name string, test func(testscript.T)) {
	t.T.Run(name, func(t *testing.T) { test(scriptT{t}) })
}

// exits CODE PROGRAM ARG... runs a program that must end with the exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// await FILE waits until a program in the background has made a file.
func await(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if _, err := os.Stat(ts.MkAbs(args[0])); err == nil {
			return
		} else if time.Now().After(deadline) {
			ts.Fatalf("%v", err)
		}
	}
}

// mirror FROM NODE NAME copies a log among a node's mirrors, and sets a variable to its id.
func copyAsMirror(ts *testscript.TestScript, _ bool, args []string) {
	log, err := logtest.Mirror(ts.MkAbs(args[0]), ts.MkAbs(args[1]))
	ts.Check(err)
	ts.Setenv(args[2], log)
}

// capture NAME sets a variable to the last command's output.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// replace FILE OLD NEW changes the first OLD in a file. NEW may hold \n.
func replace(ts *testscript.TestScript, _ bool, args []string) {
	text := []byte(ts.ReadFile(args[0]))
	if !bytes.Contains(text, []byte(args[1])) {
		ts.Fatalf("%s does not hold %q", args[0], args[1])
	}
	replacement := bytes.ReplaceAll([]byte(args[2]), []byte(`\n`), []byte("\n"))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), bytes.Replace(text, []byte(args[1]), replacement, 1), 0o600))
}

// run runs the program to its end and returns its output and exit code.
func run(t *testing.T, stdin string, args ...string) (stdout, stderr string, code int) {
	t.Helper()
	var out, talk bytes.Buffer
	command := exec.CommandContext(t.Context(), "auditseal", args...)
	command.Stdin, command.Stdout, command.Stderr = bytes.NewBufferString(stdin), &out, &talk
	if err := command.Run(); err != nil && command.ProcessState == nil {
		t.Fatal(err)
	}
	return out.String(), talk.String(), command.ProcessState.ExitCode()
}

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, code := run(t, "", args...)
	if code != 0 {
		t.Fatalf("auditseal %v: exit code %d\n%s%s", args, code, stdout, stderr)
	}
	return stdout
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
