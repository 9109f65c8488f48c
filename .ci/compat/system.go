package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// An output is what a process printed, and its exit code.
type output struct {
	stdout, stderr string
	code           int
}

// execute runs cmd. If that fails, the error has the command line and the standard error.
func execute(cmd *exec.Cmd) (output, error) {
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	out := output{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
	if err != nil {
		return out, fmt.Errorf("`%s %s`: %w: %s", filepath.Base(cmd.Path), strings.Join(cmd.Args[1:], " "), err, strings.TrimSpace(out.stderr))
	}
	return out, nil
}

// writeFiles writes each text under its name in dir, and makes the folders on the way.
func writeFiles(dir string, texts map[string]string) error {
	for name, text := range texts {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return err
		}
	}
	return nil
}
