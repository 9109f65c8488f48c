//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// onePrincipal has an event in a log of any size.
func onePrincipal() string { return generate(1)[0].Principal }

// whole times a command from its start to its exit.
func whole(c *exec.Cmd) (sample, []byte, error) {
	start := time.Now()
	printed, err := output(c)
	return sample{value: inMilliseconds(time.Since(start))}, printed, err
}

func searchSides(b *bench) ([]side, error) {
	dir, err := b.sharedLog(b.scaled(million, 1))
	if err != nil {
		return nil, err
	}
	want, err := output(b.command(dir, "query", "--scan", "principal="+onePrincipal()))
	if err != nil {
		return nil, err
	}
	searching := func(c *exec.Cmd) (sample, error) {
		s, printed, err := whole(c)
		if err == nil && (len(printed) == 0 || !bytes.Equal(printed, want)) {
			err = fmt.Errorf("it printed %d bytes that are not the %d of a scan", len(printed), len(want))
		}
		return s, err
	}
	sides := []side{{name: us, run: func() (sample, error) { return searching(b.command(dir, "query", "principal="+onePrincipal())) }}}
	sides = append(sides, b.earlierSide(want, "principal="+onePrincipal()))
	version, missing := output(exec.CommandContext(b.ctx, "rg", "--version"))
	if missing == nil && b.peers {
		b.versions = append(b.versions, strings.SplitN(string(version), "\n", 2)[0])
	}
	// ripgrep maps its file. Linux may cache one that was written in very large
	// pieces in huge pages, which are mapped several times faster.
	for _, plain := range []struct {
		name  string
		piece int
	}{{ripgrepName, 128 << 10}, {hugePagesName, 64 << 20}} {
		path := b.temporary(fmt.Sprint("plain-", plain.piece))
		theirs := side{name: plain.name, run: func() (sample, error) {
			return searching(exec.CommandContext(b.ctx, "rg", "--no-config", "-F", `"principal":"`+onePrincipal()+`"`, path))
		}}
		if missing != nil {
			theirs.skipped = "not installed"
		} else if b.peers {
			err = errors.Join(err, b.writePlain(dir, path, plain.piece))
		}
		sides = append(sides, theirs)
	}
	return sides, err
}

// writePlain writes the lines of a log to one file, in pieces of the given size.
func (b *bench) writePlain(dir, path string, piece int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	pieces, command := bufio.NewWriterSize(onlyWriter{file}, piece), b.command(dir, "query")
	command.Stdout = pieces
	return errors.Join(command.Run(), pieces.Flush(), file.Close())
}

// An onlyWriter hides a file's ReadFrom, by which data would pass the buffer.
type onlyWriter struct{ file *os.File }

func (w onlyWriter) Write(p []byte) (int, error) { return w.file.Write(p) }

func firstPage(flags ...string) logMeasure {
	return func(b *bench, n int) (sample, error) {
		dir, err := b.sharedLog(n)
		if err != nil {
			return sample{}, err
		}
		term := "principal=" + onePrincipal()
		matches, err := b.count(dir, term)
		if err != nil {
			return sample{}, err
		}
		s, page, err := whole(b.command(dir, append([]string{"query", term, "--cursor=start", "--limit=50"}, flags...)...))
		return s, errors.Join(err, expect("records on the page", bytes.Count(page, []byte("\n")), min(max(matches, 1), 50)))
	}
}

func overviewSides(b *bench) ([]side, error) {
	n := b.scaled(million, 1)
	dir, err := b.sharedLog(n)
	groupings := []search.Grouping{{Path: field.Path{"outcome"}, Bucket: 15 * time.Minute}}
	for _, key := range []string{"principal", "action", "resource"} {
		groupings = append(groupings, search.Grouping{Path: field.Path{key}, Top: 10})
	}
	return []side{{name: us, run: func() (sample, error) {
		s, err := b.ownRate(n, func() ([]time.Duration, error) {
			answers := 0
			for _, err := range search.Folder(os.DirFS(dir)).Count(b.ctx, search.Request{}, groupings...) {
				if err != nil {
					return nil, err
				}
				answers++
			}
			if answers == 0 {
				return nil, errors.New("nothing was counted")
			}
			return nil, nil
		})
		return sample{value: 1000 * float64(n) / s.value}, err
	}}}, err
}

// closedSize is the size on disk once the active segment is compressed too.
func closedSize(b *bench, n int) (sample, error) {
	s, err := sizeOnDisk(b, n)
	if err != nil {
		return s, err
	}
	files := os.DirFS(b.keptPath("log", n))
	listing, err := segment.List(files)
	if err != nil {
		return s, err
	}
	active := listing.Segments[len(listing.Segments)-1]
	size, err := active.Size(files)
	if err != nil {
		return s, err
	}
	compressed, err := segment.ReadCompressed(files, active.First)
	s.value += float64(int64(len(compressed))-size) / float64(n)
	return s, err
}

func sizeOnDisk(b *bench, n int) (s sample, err error) {
	dir, err := b.sharedLog(n)
	if err != nil {
		return s, err
	}
	var index, active float64
	err = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		each := float64(info.Size()) / float64(n)
		s.value += each
		switch {
		case strings.HasPrefix(name, "index/"):
			index += each
		case strings.HasPrefix(name, "records/") && strings.HasSuffix(name, ".jsonl"):
			active += each
		}
		return nil
	})
	fmt.Fprintf(b.progress, "size: index and tree %.0f, active segment %.0f %s\n", index, active, bytesEach)
	return s, err
}
