//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/verify"
)

// An identified is a record of ours or of a peer's, as far as answers are compared.
type identified struct {
	ID string `json:"event_id"`
}

// eventIDs returns the sorted ids in JSON lines. They are the same in every log of the same events.
func eventIDs(lines []byte) (ids []string, err error) {
	for text := range bytes.Lines(lines) {
		var event identified
		if err := json.Unmarshal(text, &event); err != nil {
			return nil, err
		}
		ids = append(ids, event.ID)
	}
	slices.Sort(ids)
	return ids, nil
}

func sameAnswer(got, want []string) error {
	if len(got) == 0 || !slices.Equal(got, want) {
		return fmt.Errorf("the answer has %d items, %.200s, and should have %d, %.200s", len(got), fmt.Sprint(got), len(want), fmt.Sprint(want))
	}
	return nil
}

// timeQuery times a command, which must print the same events as want has.
func timeQuery(c *exec.Cmd, want []byte) (sample, error) {
	s, printed, err := whole(c)
	if err != nil {
		return s, err
	}
	got, err := eventIDs(printed)
	wanted, failure := eventIDs(want)
	return s, errors.Join(err, failure, sameAnswer(got, wanted))
}

// querySide searches the shared log. It also returns what a scan prints.
func (b *bench) querySide(name string, terms ...string) (side, []byte, error) {
	dir, err := b.sharedLog(b.scaled(million, 1))
	if err != nil {
		return side{}, nil, err
	}
	want, err := output(b.command(dir, append([]string{"query", "--scan"}, terms...)...))
	return side{name: name, run: func() (sample, error) {
		return timeQuery(b.command(dir, append([]string{"query"}, terms...)...), want)
	}}, want, err
}

// earlierSide has the program of -earlier search a log of its own, since the index may differ.
func (b *bench) earlierSide(want []byte, terms ...string) side {
	if b.earlier == "" {
		return side{name: usEarlier, skipped: "needs -earlier"}
	}
	n := b.scaled(million, 1)
	return side{name: usEarlier, run: func() (sample, error) {
		program, err := filepath.Abs(b.earlier)
		if err != nil {
			return sample{}, err
		}
		dir, err := b.kept("log-earlier", n, func(dir string) error {
			_, err := pipe(events(seed, n), b.commandOf(program, dir, "append"))
			return err
		})
		if err != nil {
			return sample{}, err
		}
		return timeQuery(b.commandOf(program, dir, append([]string{"query"}, terms...)...), want)
	}}
}

func rareSides(term string) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		rare, _, err := b.querySide(us, term)
		if err != nil {
			return nil, err
		}
		indexed, _, err := b.querySide(usIndexed, "principal="+onePrincipal())
		return []side{rare, indexed}, err
	}
}

func scanSides(terms ...string) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		ours, want, err := b.querySide(us, terms...)
		return []side{ours, b.earlierSide(want, terms...)}, err
	}
}

func exportSides(b *bench) ([]side, error) {
	n, term := b.scaled(million, 1), "principal="+onePrincipal()
	indexed, want, err := b.querySide(usIndexed, term)
	if err != nil {
		return nil, err
	}
	exporting := func(dir string) (sample, error) {
		bundle := b.scratch("one.zip")
		s, _, err := whole(b.command(dir, "export", term, "--output", bundle))
		if err != nil {
			return s, err
		}
		report, err := verify.Bundle(b.ctx, bundle, verify.Options{})
		if err != nil {
			return s, err
		}
		rows := bytes.Count(want, []byte("\n"))
		return s, errors.Join(checkReport(report, rows), expect("rows", int(report.Records), rows))
	}
	large := side{name: usLarge, run: func() (sample, error) {
		// No other row uses this log, so it may keep the records of the exports.
		dir, err := b.kept("log-same-rows", 10*n, func(dir string) error {
			if _, err := pipe(tenTimes(n), b.command(dir, "append")); err != nil {
				return err
			}
			return b.checkLog(dir, 10*n)
		})
		if err != nil {
			return sample{}, err
		}
		return exporting(dir)
	}}
	if !b.tenMillion {
		large.skipped = "needs -ten-million"
	}
	dir, err := b.copyForRow(b.keptPath("log", n))
	return []side{{name: us, run: func() (sample, error) { return exporting(dir) }}, indexed, large}, err
}
