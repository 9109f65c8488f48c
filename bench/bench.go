//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A bench holds what the rows of one run share.
type bench struct {
	settings
	ctx      context.Context
	progress io.Writer
	root     string
	turnName string // names a profile

	appendPeaks map[int]float64 // of the shared logs that this run built
	cluster     *cluster
	versions    []string       // of the peers that ran
	afterRow    []func() error // run in reverse order when a row ends
}

func newBench(ctx context.Context, s settings, progress io.Writer) (b *bench, err error) {
	b = &bench{settings: s, ctx: ctx, progress: progress, appendPeaks: map[int]float64{}}
	if s.work == "" {
		b.root, err = os.MkdirTemp("/var/tmp", "auditseal-bench") // /tmp is often in memory
	} else {
		b.root, err = filepath.Abs(filepath.Join(s.work, "auditseal-bench"))
	}
	if err != nil {
		return nil, err
	}
	// PostgreSQL's user must be able to pass through the root.
	err = errors.Join(emptyFolder(b.temporary("")), os.Chmod(b.root, 0o755))
	if err == nil && s.profiles != "" {
		err = os.MkdirAll(s.profiles, 0o755)
	}
	if err == nil {
		build := exec.CommandContext(ctx, "go", "build", "-C", "..", "-o", b.temporary("auditseal"), "./cmd/auditseal")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if _, err = output(build); err != nil {
			err = fmt.Errorf("%w; start this with `go -C bench run .`", err)
		}
	}
	if err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

func (b *bench) close() error {
	if b.cluster != nil {
		b.cluster.stop()
	}
	if b.work == "" {
		return os.RemoveAll(b.root)
	}
	return os.RemoveAll(b.temporary(""))
}

// temporary names something that lasts for this run.
func (b *bench) temporary(name string) string { return filepath.Join(b.root, "run", name) }

// scratch names something that lasts for this turn.
func (b *bench) scratch(name ...string) string {
	return filepath.Join(b.temporary("turn"), filepath.Join(name...))
}

// kept returns the path of something that later runs may use too, and builds it
// if it is not there. A build that is cut short is never taken for a whole one.
func (b *bench) kept(name string, events int, build func(path string) error) (string, error) {
	path, unfinished := b.keptPath(name, events), b.temporary("unfinished")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	fmt.Fprintf(b.progress, "building %s\n", path)
	if err := os.RemoveAll(unfinished); err != nil {
		return "", err
	}
	if err := build(unfinished); err != nil {
		return "", err
	}
	return path, errors.Join(os.Rename(unfinished, path), b.settle())
}

func (b *bench) keptPath(name string, events int) string {
	return filepath.Join(b.root, fmt.Sprintf("%s-%d", name, events))
}

// settle writes out what earlier work left in the cache, so that nobody's sync pays for it.
func (b *bench) settle() error {
	root, err := os.Open(b.root)
	if err != nil {
		return err
	}
	defer root.Close()
	return unix.Syncfs(int(root.Fd()))
}

// scaled applies -scale to a number of events, and gives each writer an equal share.
func (b *bench) scaled(events, writers int) int {
	return max(int(float64(events)*b.scale)/writers, 2) * writers
}

func emptyFolder(path string) error {
	return errors.Join(os.RemoveAll(path), os.MkdirAll(path, 0o755))
}
