//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

type settings struct {
	rows, work, chart, profiles string
	earlier                     string
	rounds                      int
	scale                       float64
	peers, tenMillion           bool
	noBuilds                    bool // skips the peer that must be built first, which takes minutes
}

func main() {
	var s settings
	flag.StringVar(&s.rows, "rows", "", "the `names` of the rows to run, with commas: "+strings.Join(rowNames(), ", "))
	flag.IntVar(&s.rounds, "rounds", 3, "how many turns each side gets")
	flag.Float64Var(&s.scale, "scale", 1, "multiplies every number of events")
	flag.StringVar(&s.work, "work", "", "a `folder` on the disk to measure, where large logs are kept for the next run (default a temporary one in /var/tmp)")
	flag.BoolVar(&s.peers, "peers", true, "run the peers and the floor too")
	flag.BoolVar(&s.tenMillion, "ten-million", false, "also measure search, export, size and memory at ten million records")
	flag.StringVar(&s.earlier, "earlier", "", "the `path` of an earlier auditseal program, to compare searches with")
	flag.StringVar(&s.chart, "svg", "", "write a bar chart to this `file`")
	flag.StringVar(&s.profiles, "profiles", "", "write CPU profiles of our in-process runs to this `folder`")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "bench: %q is not a flag; choose rows with -rows\n", flag.Arg(0))
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, s, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run prints the rows that could be measured, even if others failed.
func run(ctx context.Context, s settings, table, progress io.Writer) (err error) {
	if s.rounds < 1 || !(s.scale > 0) {
		return errors.New("-rounds and -scale must be above zero")
	}
	rows, err := chooseRows(s.rows)
	if err != nil {
		return err
	}
	b, err := newBench(ctx, s, progress)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()

	var results []result
	for _, r := range rows {
		measured, failure := b.measure(r)
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", r.name, failure))
		} else {
			results = append(results, measured)
		}
		if ctx.Err() != nil {
			break
		}
	}
	_, failure := io.WriteString(table, markdown(results)+"\n"+b.conditions())
	if s.chart != "" {
		failure = errors.Join(failure, os.WriteFile(s.chart, []byte(chart(results)), 0o644))
	}
	return errors.Join(err, failure)
}

func rowNames() (names []string) {
	for _, r := range allRows() {
		names = append(names, r.name)
	}
	return names
}

func chooseRows(list string) ([]row, error) {
	if list == "" {
		return allRows(), nil
	}
	names := strings.Split(list, ",")
	for _, name := range names {
		if !slices.Contains(rowNames(), name) {
			return nil, fmt.Errorf("-rows: no row is named %q; choose from %s", name, strings.Join(rowNames(), ", "))
		}
	}
	return slices.DeleteFunc(allRows(), func(r row) bool { return !slices.Contains(names, r.name) }), nil
}
