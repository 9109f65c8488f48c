package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

var fullHash = regexp.MustCompile(`^[0-9a-f]{40}$`)

// readReleases returns the commits in .ci/releases, once it has found each in the clone at root.
func readReleases(root string) ([]string, error) {
	text, err := os.ReadFile(filepath.Join(root, ".ci", "releases"))
	if err != nil {
		return nil, err
	}
	var commits []string
	for i, line := range strings.Split(string(text), "\n") {
		commit := strings.TrimSpace(line)
		if commit == "" || strings.HasPrefix(commit, "#") {
			continue
		}
		if !fullHash.MatchString(commit) {
			return nil, fmt.Errorf(".ci/releases:%d: %q is not a commit's full hash; `git rev-parse` prints one", i+1, commit)
		}
		if _, err := git(root, "cat-file", "-e", commit+"^{commit}"); err != nil {
			return nil, fmt.Errorf(".ci/releases:%d: this clone lacks the released commit %s; if it is shallow, run `git fetch --unshallow`", i+1, commit)
		}
		commits = append(commits, commit)
	}
	if len(commits) == 0 {
		return nil, errors.New(".ci/releases lists no commit, so there is nothing to compare with; add the hash of each release")
	}
	return commits, nil
}

// extract writes a commit's files into the new folder dir, and changes nothing in the clone.
func extract(root, commit, dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if _, err := git(root, "archive", "--output", dir+".tar", commit); err != nil {
		return err
	}
	_, err := execute(exec.Command("tar", "-xf", dir+".tar", "-C", dir))
	return err
}

func git(dir string, args ...string) (string, error) {
	out, err := execute(exec.Command("git", append([]string{"-C", dir}, args...)...))
	return strings.TrimSpace(out.stdout), err
}
