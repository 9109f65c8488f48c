// Command compat checks the two promises of CONTRIBUTING.md. It builds the
// working tree and each commit in .ci/releases, and reports what a user of that
// release would lose by upgrading.
//
//	go -C .ci/compat run . [api] [commands] [settings] [routes] [log]
//
// Without arguments it runs every check. It fails if a promise is broken, and
// also if it could not find out.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A check compares the working tree with one release. It returns what is broken,
// or an error if it could not compare them.
type check struct {
	name string
	run  func(released, current *version) (broken []string, err error)
}

var errBroken = errors.New("the working tree breaks a promise; restore what is listed above, and add the new form beside it")

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run(names []string) error {
	checks, err := selectChecks(names)
	if err != nil {
		return err
	}
	root, err := git(".", "rev-parse", "--show-toplevel")
	if err != nil {
		return fmt.Errorf("%w; run this in a git clone", err)
	}
	commits, err := readReleases(root)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "compat")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	current, err := build("the working tree", root, filepath.Join(scratch, "current"))
	if err != nil {
		return err
	}
	var failure error
	for _, commit := range commits {
		source := filepath.Join(scratch, commit)
		if err := extract(root, commit, source); err != nil {
			return err
		}
		released, err := build("release "+commit[:7], source, filepath.Join(scratch, commit[:7]))
		if err != nil {
			return err
		}
		for _, c := range checks {
			broken, err := c.run(released, current)
			if len(broken) > 0 {
				fmt.Printf("FAIL  %s, against %s\n      %s\n", c.name, released.name, strings.Join(broken, "\n      "))
				failure = errBroken
			}
			if err != nil {
				return fmt.Errorf("cannot check %s against %s: %w", c.name, released.name, err)
			}
			if len(broken) == 0 {
				fmt.Printf("ok    %s, against %s\n", c.name, released.name)
			}
		}
	}
	return failure
}

func selectChecks(names []string) ([]check, error) {
	all := []check{
		{"api", checkAPI}, {"commands", checkCommands}, {"settings", checkSettings}, {"routes", checkRoutes}, {"log", checkLog},
	}
	if len(names) == 0 {
		return all, nil
	}
	var selected []check
	for _, name := range names {
		i := slices.IndexFunc(all, func(c check) bool { return c.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no check %q; the checks are api, commands, settings, routes and log", name)
		}
		selected = append(selected, all[i])
	}
	return selected, nil
}
