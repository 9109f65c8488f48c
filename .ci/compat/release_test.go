package main

import (
	"strings"
	"testing"
)

func TestAListOfReleasesThatCannotBeUsed(t *testing.T) {
	root := t.TempDir()
	_, err := git(root, "init")
	must(t, err)
	for list, want := range map[string]string{
		"# none\n":                           "lists no commit",
		"v1.0.0\n":                           `.ci/releases:1: "v1.0.0" is not`,
		"# one\n" + strings.Repeat("a1", 20): "git fetch --unshallow",
	} {
		must(t, writeFiles(root, map[string]string{".ci/releases": list}))
		if _, err := readReleases(root); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got the error %v, want one with %q", list, err, want)
		}
	}
}
