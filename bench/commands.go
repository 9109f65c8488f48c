//go:build linux

package main

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"os"
	"os/exec"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

func fileSides(b *bench) ([]side, error) {
	n := b.scaled(million, 1)
	return []side{{name: us, run: func() (sample, error) {
		path, err := b.linesFile("events", n, jsonLine)
		if err != nil {
			return sample{}, err
		}
		s, err := rate(n, func() ([]time.Duration, error) {
			_, err := output(b.command(b.scratch("log"), "append", path))
			return nil, errors.Join(err, compressActive(b.scratch("log")))
		})
		if err != nil {
			return s, err
		}
		return s, b.checkLog(b.scratch("log"), n)
	}}, b.copying(n)}, nil
}

// sharedLog returns a log of n events, which nobody may write to. They are piped
// to `append`, whose memory is measured on the way.
func (b *bench) sharedLog(n int) (string, error) {
	return b.kept("log", n, func(dir string) (err error) {
		s, err := pipe(events(seed, n), b.command(dir, "append"))
		if err != nil {
			return err
		}
		b.appendPeaks[n] = s.value
		return b.checkLog(dir, n)
	})
}

// pipe gives events to a command, and returns its peak memory.
func pipe(all iter.Seq[record.Event], command *exec.Cmd) (sample, error) {
	lines, feed := io.Pipe()
	defer lines.Close()
	go func() { feed.CloseWithError(writeLines(feed, all, jsonLine)) }()
	command.Stdin = lines
	return peakOf(command)
}

// copyForRow returns a copy of a log, which lasts through all turns of this row.
func (b *bench) copyForRow(dir string) (string, error) {
	copied := b.temporary("copy")
	b.afterRow = append(b.afterRow, func() error { return os.RemoveAll(copied) })
	_, err := output(exec.CommandContext(b.ctx, "cp", "-a", dir, copied))
	return copied, err
}

// copyOfLog is for the commands that add records.
func (b *bench) copyOfLog(n int) (string, error) {
	dir, err := b.sharedLog(n)
	if err == nil {
		_, err = output(exec.CommandContext(b.ctx, "cp", "-a", dir, b.scratch("log")))
	}
	return b.scratch("log"), err
}

func peakOf(c *exec.Cmd) (s sample, err error) {
	p, err := start(c, os.Kill)
	if err == nil {
		s.value, err = p.peak()
	}
	return s, err
}

func appendMemory(b *bench, n int) (sample, error) {
	if b.appendPeaks[n] == 0 { // a log from an earlier run says nothing of this program
		if err := os.RemoveAll(b.keptPath("log", n)); err != nil {
			return sample{}, err
		}
	}
	_, err := b.sharedLog(n)
	return sample{value: b.appendPeaks[n]}, err
}

func verifyMemory(b *bench, n int) (sample, error) {
	dir, err := b.sharedLog(n)
	if err != nil {
		return sample{}, err
	}
	var printed bytes.Buffer
	command := b.command(dir, "verify", "--json")
	command.Stdout = &printed
	s, err := peakOf(command)
	if err != nil {
		return s, err
	}
	var report verify.Report
	if err := json.Unmarshal(printed.Bytes(), &report); err != nil {
		return s, err
	}
	return s, checkReport(&report, n)
}

func exportMemory(b *bench, n int) (sample, error) {
	dir, err := b.copyOfLog(n)
	if err != nil {
		return sample{}, err
	}
	bundle := b.scratch("all.zip")
	s, err := peakOf(b.command(dir, "export", "--output", bundle))
	if err != nil {
		return s, err
	}
	report, err := verify.Bundle(b.ctx, bundle, verify.Options{})
	if err != nil {
		return s, err
	}
	return s, checkReport(report, n)
}

func serveMemory(b *bench, n int) (s sample, err error) {
	dir, err := b.copyOfLog(n)
	if err != nil {
		return s, err
	}
	c, err := b.serve(dir, b.scaled(128_000, clients))
	if err != nil {
		return s, err
	}
	loaded := make(chan error)
	go func() {
		_, err := c.post(c.requests)
		loaded <- errors.Join(err, c.close())
	}()
	s.value, err = c.peak()
	if err := errors.Join(err, <-loaded); err != nil {
		return s, err
	}
	return s, b.checkLog(dir, n+len(c.requests))
}
