package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/units"
)

// countFlags are the flags that turn a query into a count.
type countFlags struct {
	total      bool
	by, bucket string
}

func (c *countFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.BoolVar(&c.total, "count", false, "count the matches")
	flags.StringVar(&c.by, "count-by", "", "count the matches for each value at `path`; --limit keeps the largest groups")
	flags.StringVar(&c.bucket, "bucket", "", "count the matches for each `period`, such as 1h or 1d")
	completeFlag(command, "count-by", "principal", "action", "outcome", "tenant", "resource")
	for _, own := range []string{"count", "count-by", "bucket"} {
		for _, other := range []string{"follow", "reverse", "cursor"} {
			command.MarkFlagsMutuallyExclusive(own, other)
		}
	}
}

func (c *countFlags) wantsCount() bool { return *c != countFlags{} }

func (c *countFlags) grouping() (g search.Grouping, err error) {
	if c.by != "" {
		if g.Path, err = field.ParseRecordPath(c.by); err != nil {
			return g, fmt.Errorf("--count-by: %w", err)
		}
	}
	if c.bucket != "" {
		if g.Bucket, err = units.ParseDuration(c.bucket); err != nil {
			return g, fmt.Errorf("--bucket: %w", err)
		}
		if g.Bucket < time.Second || g.Bucket%time.Second != 0 {
			return g, errors.New("--bucket: a bucket is a whole number of seconds, such as 30s, 1h or 1d")
		}
	}
	return g, nil
}

func (a *app) runCount(ctx context.Context, logs search.Logs, request search.Request, f *queryFlags) error {
	grouping, err := f.grouping()
	if err != nil {
		return err
	}
	grouping.Top = int(min(f.limit, math.MaxInt32))
	var out groupPrinter
	switch {
	case f.format == "table", f.format == "" && isTerminal(a.stdout):
		out = newGroupTable(a, grouping)
	case f.format == "":
		out = groupLines{bufio.NewWriter(a.stdout), grouping}
	default:
		return errors.New("--format: counts are a table or, without --format in a pipe, JSON lines")
	}
	var outcome error
	printed := false
	for group, err := range logs.Count(ctx, request, grouping) {
		if segment.IsDamage(err) {
			a.sayf("auditseal: %v", err)
			outcome = exitTampered
			continue
		}
		printed = true
		if err == nil {
			err = out.printGroup(group)
		}
		if err != nil {
			return errors.Join(err, out.flush())
		}
	}
	if !printed && isTerminal(a.stdout) {
		a.sayNoMatch(logs)
	}
	if err := out.flush(); err != nil {
		return err
	}
	return outcome
}

type groupPrinter interface {
	printGroup(search.Group) error
	flush() error
}

// A groupLines prints each group as a line of JSON.
type groupLines struct {
	out *bufio.Writer
	search.Grouping
}

func (p groupLines) printGroup(group search.Group) error {
	object := append(p.out.AvailableBuffer(), '{')
	if p.Bucket > 0 {
		object = jsonx.AppendString(jsonx.AppendName(object, "start"), group.Start.Format(time.RFC3339))
	}
	if group.Absent {
		object = append(jsonx.AppendName(object, "value"), "null"...)
	} else if p.Path != nil {
		object = jsonx.AppendString(jsonx.AppendName(object, "value"), group.Value)
	}
	_, err := p.out.Write(append(strconv.AppendInt(jsonx.AppendName(object, "count"), group.Count, 10), "}\n"...))
	return err
}

func (p groupLines) flush() error { return p.out.Flush() }

// A groupTable prints groups as a table, with columns only for what is grouped by.
type groupTable struct {
	*table
	search.Grouping
}

func newGroupTable(a *app, grouping search.Grouping) groupTable {
	t := groupTable{Grouping: grouping}
	t.table = newTableOf(a.stdout, t.cells("FROM (UTC)", strings.ToUpper(grouping.Path.String()), "COUNT")...)
	return t
}

func (t groupTable) cells(start, value, count string) (cells []string) {
	if t.Bucket > 0 {
		cells = append(cells, start)
	}
	if t.Path != nil {
		cells = append(cells, value)
	}
	return append(cells, count)
}

func (t groupTable) printGroup(group search.Group) error {
	if group.Absent {
		group.Value = "(none)"
	}
	return t.row(t.cells(group.Start.Format(time.DateTime), group.Value, strconv.FormatInt(group.Count, 10))...)
}
