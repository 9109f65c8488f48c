package cli

import (
	"bufio"
	"cmp"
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
	total, times     bool
	by               []string
	bucket, newSince string
}

func (c *countFlags) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.BoolVar(&c.total, "count", false, "count the matches")
	flags.StringArrayVar(&c.by, "count-by", nil, "count the matches for each value at `path`, or if repeated each combination; --limit keeps the largest groups")
	flags.BoolVar(&c.times, "first-last", false, "count, and give each group's first and last time")
	flags.StringVar(&c.newSince, "new-since", "", "with --count-by, keep only the groups that have no match before this `time`")
	flags.StringVar(&c.bucket, "bucket", "", "count the matches for each `period`, such as 1h or 1d; with --timezone, weeks start on Monday")
	completeFlag(command, "count-by", "principal", "action", "outcome", "tenant", "resource")
	for _, own := range []string{"count", "count-by", "bucket", "first-last", "new-since"} {
		for _, other := range []string{"follow", "reverse", "cursor", "around", "columns"} {
			command.MarkFlagsMutuallyExclusive(own, other)
		}
	}
}

func (c *countFlags) wantsCount() bool {
	return c.total || c.times || c.by != nil || c.bucket != "" || c.newSince != ""
}

func (c *countFlags) grouping(request search.Request) (g search.Grouping, err error) {
	g.Zone, g.Times = request.Zone, c.times || c.newSince != ""
	for _, text := range c.by {
		path, err := field.ParseRecordPath(text)
		if err != nil {
			return g, fmt.Errorf("--count-by: %w", err)
		}
		g.AddPath(path)
	}
	if g.NewSince, err = request.ParseNewSince(c.newSince, time.Now()); err != nil {
		return g, fmt.Errorf("--new-since: %w", err)
	}
	if c.bucket != "" {
		if g.Bucket, err = units.ParseDuration(c.bucket); err != nil {
			return g, fmt.Errorf("--bucket: %w", err)
		}
		if g.Bucket < time.Second || g.Bucket%time.Second != 0 {
			return g, errors.New("--bucket: a bucket is a whole number of seconds, such as 30s, 1h or 1d")
		}
	}
	return g, g.Check()
}

func (a *app) runCount(ctx context.Context, logs search.Logs, request search.Request, f *queryFlags) error {
	grouping, err := f.grouping(request)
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
			a.sayDamage(err)
			outcome = exitTampered
			continue
		}
		printed, f.matched = true, f.matched || group.Count > 0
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
	switch {
	case len(p.ThenBy) > 0:
		object = append(jsonx.AppendName(object, "values"), '[')
		for _, value := range group.Values() {
			if value == nil {
				object = append(object, "null,"...)
			} else {
				object = append(jsonx.AppendString(object, *value), ',')
			}
		}
		object[len(object)-1] = ']'
	case group.Absent:
		object = append(jsonx.AppendName(object, "value"), "null"...)
	case p.Path != nil:
		object = jsonx.AppendString(jsonx.AppendName(object, "value"), group.Value)
	}
	object = strconv.AppendInt(jsonx.AppendName(object, "count"), group.Count, 10)
	if p.Times && group.Count > 0 {
		object = jsonx.AppendString(jsonx.AppendName(object, "first"), group.First.Format(time.RFC3339Nano))
		object = jsonx.AppendString(jsonx.AppendName(object, "last"), group.Last.Format(time.RFC3339Nano))
	}
	_, err := p.out.Write(append(object, "}\n"...))
	return err
}

func (p groupLines) flush() error { return p.out.Flush() }

// A groupTable prints groups as a table, with columns only for what is grouped by.
type groupTable struct {
	*table
	search.Grouping
}

func newGroupTable(a *app, grouping search.Grouping) groupTable {
	var header []string
	if grouping.Bucket > 0 {
		header = append(header, timeHeading("FROM", grouping.Zone))
	}
	for _, path := range grouping.Paths() {
		header = append(header, strings.ToUpper(path.String()))
	}
	header = append(header, "COUNT")
	if grouping.Times {
		header = append(header, timeHeading("FIRST", grouping.Zone), timeHeading("LAST", grouping.Zone))
	}
	t := groupTable{newTableOf(a.stdout, header...), grouping}
	t.essential = len(header)
	return t
}

func (t groupTable) printGroup(group search.Group) error {
	var cells []string
	if t.Bucket > 0 {
		cells = append(cells, timeCell(group.Start))
	}
	if t.Path != nil {
		for _, value := range group.Values() {
			cells = append(cells, *cmp.Or(value, new("(none)")))
		}
	}
	cells = append(cells, strconv.FormatInt(group.Count, 10))
	if t.Times && group.Count > 0 {
		cells = append(cells, timeCell(group.First), timeCell(group.Last))
	}
	return t.row(cells...)
}
