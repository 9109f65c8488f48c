package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// screenful is how many of the newest matches a terminal shows unless asked for more.
const screenful = 100

type queryFlags struct {
	selection
	countFlags
	archive archiveFlag
	log     string
	cursor  string
	scan    bool
	limit   uint
	reverse bool
	follow  bool
	reveal  bool
	format  string
	columns []string
	key     string
	around  int64
	context uint
	// limited and centered say that --limit and --around were given.
	limited, centered bool
	// matched is set once the answer has a record in it.
	matched bool
}

func (a *app) queryCommand() *cobra.Command {
	var f queryFlags
	command := &cobra.Command{
		Use:   "query [TERM...]",
		Short: "Search the log",
		Long: `Search the log. A pipe gets the stored lines, byte for byte, oldest first, all of
them. A terminal shows a table and, without --limit, only the newest 100 matches.
On a node of a fleet it searches the mirrors too, merged by hlc. --dir may also
name an export bundle.

A record that fails verification is named on standard error, marked UNVERIFIED in a
table, and makes the exit code 1.

` + termsHelp,
		Example: `  auditseal query outcome=denied principal=bob --since 7d
  auditseal query 'action=invoice.*' 'detail.amount>100' | jq .resource
  auditseal query --follow outcome=denied,failure
  auditseal query outcome=denied --count-by principal --limit 10
  auditseal query --count-by principal --new-since monday --timezone Europe/Berlin
  auditseal query --around 4711 --columns seq,ts,principal,action,remote_addr
  auditseal query principal=bob --dir case-17.zip --key log.pub`,
		RunE: func(command *cobra.Command, terms []string) error {
			f.limited, f.centered = command.Flags().Changed("limit"), command.Flags().Changed("around")
			if command.Flags().Changed("context") && !f.centered {
				return errors.New("--context says how many records --around shows; give that too")
			}
			return a.runQuery(command.Context(), &f, terms)
		},
	}
	f.selection.addTo(command)
	f.archive.addTo(command)
	a.addLogFlag(command, &f.log, "search only the log with this `id`")
	flags := command.Flags()
	flags.UintVar(&f.limit, "limit", 0, "stop after `n` records, the oldest unless --reverse; 0 is no limit")
	flags.BoolVar(&f.reverse, "reverse", false, "newest first")
	flags.BoolVarP(&f.follow, "follow", "f", false, "go on with new records as they are sealed")
	flags.BoolVar(&f.reveal, "reveal", false, "show protected values; needs read access to private/")
	flags.StringVar(&f.format, "format", "", "the output's `format`: "+strings.Join(queryFormats(), ", "))
	completeFlag(command, "format", queryFormats()...)
	flags.StringVar(&f.cursor, "cursor", "", "show one page, from `start` or from the cursor that the last page printed")
	flags.BoolVar(&f.scan, "scan", false, "ignore the index, and read every record")
	flags.StringArrayVar(&f.columns, "columns", nil, "show only these `paths`, separated by commas")
	flags.Int64Var(&f.around, "around", 0, "show the matches nearest to the record at this `seq`")
	flags.UintVar(&f.context, "context", 10, "with --around, show `n` matches on each side")
	flags.StringVar(&f.key, "key", "", "for a bundle, the log.pub `file` that you kept")
	for _, other := range []string{"follow", "cursor", "limit"} {
		command.MarkFlagsMutuallyExclusive("around", other)
	}
	command.MarkFlagsMutuallyExclusive("reverse", "follow")
	command.MarkFlagsMutuallyExclusive("cursor", "follow")
	f.countFlags.addTo(command)
	return command
}

// runQuery searches the log or the bundle that --dir names.
func (a *app) runQuery(ctx context.Context, f *queryFlags, terms []string) error {
	request, err := f.request(terms)
	if err != nil {
		return err
	}
	request.Reverse, request.Scan, request.Reveal = f.reverse, f.scan, f.reveal
	request.Archive = f.archive.mode
	a.sayPathHints(f)
	if a.dirIsFile() {
		return a.queryBundle(ctx, f, request)
	}
	if f.key != "" {
		return errors.New("--key applies to a bundle; to check a folder against a key, run auditseal verify --key")
	}
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	held, err := a.logs(log.fsys)
	if err != nil {
		return err
	}
	defer a.repairIndexLater(&held[0])(ctx)
	step, end := a.stderr.progress("searching the archive")
	defer end()
	reached, err := a.reachForQuery(ctx, held, request, f, step)
	if err != nil {
		return err
	}
	logs, err := reached.Only(f.log)
	if err != nil {
		return fmt.Errorf("--log: %w", err)
	}
	caveats := a.caveats(ctx, held, f.log, request)
	if f.follow {
		a.sayCaveats(caveats)
		a.sayReachesPruned(logs, request)
	} else {
		defer a.sayCaveats(caveats) // last, so that it does not scroll away
	}
	return a.answer(ctx, logs, request, f, &mirrorWatcher{app: a, held: held, only: f.log, warned: caveats, checked: time.Now()})
}

// answer counts, pages, follows or lists. Only --follow needs the watcher.
func (a *app) answer(ctx context.Context, logs search.Logs, request search.Request, f *queryFlags, watcher *mirrorWatcher) (err error) {
	defer func() {
		if !f.follow && !f.centered && (err == nil || errors.Is(err, exitTampered)) {
			a.sayReachesPruned(logs, request)
		}
		if !f.follow && err == nil {
			a.sayHints(logs.Hints(ctx, request, !f.matched && (f.cursor == "" || f.cursor == "start") && f.newSince == ""))
		}
	}()
	if f.follow {
		a.sayHints(logs.Hints(ctx, request, false))
	}
	if f.wantsCount() {
		return a.runCount(ctx, logs, request, f)
	}
	out, err := a.newPrinter(f, request.Zone, len(logs) > 1 || f.follow && f.log == "" && a.inFleet())
	if err != nil {
		return err
	}
	if f.centered {
		return a.printAround(ctx, logs[:1], request, out, f)
	}
	var start search.Position
	if f.format == "" && isTerminal(a.stdout) && !f.limited && f.cursor == "" {
		start = a.lastScreenful(ctx, logs, request)
	}
	switch {
	case f.cursor != "":
		return a.printPage(ctx, logs, request, out, f)
	case f.follow:
		tail := search.Tail{Request: request, Position: start, Idle: out.flush, Logs: func() (search.Logs, error) { return watcher.logs(ctx) }}
		return a.printHits(tail.Hits(ctx), logs, out, f)
	}
	return a.printHits(findFrom(ctx, logs, request, &start), logs, out, f)
}

// printAround prints the matches nearest to a seq. A seq belongs to one log, so logs has one.
func (a *app) printAround(ctx context.Context, logs search.Logs, request search.Request, out printer, f *queryFlags) error {
	side := int(min(f.context, math.MaxInt32))
	page, err := logs[0].Around(ctx, request, f.around, side)
	if err != nil {
		return fmt.Errorf("--around: %w", err)
	}
	err = a.printHits(hitsOf(page), logs, out, f)
	earlier := 0
	for _, hit := range page.Hits {
		if hit.Seq < f.around {
			earlier++
		}
	}
	if earlier < side { // so it searched back to the start
		a.sayReachesPruned(logs, request)
	}
	return err
}

// hitsOf yields a page's damage, and then its hits.
func hitsOf(page search.Page) iter.Seq2[search.Hit, error] {
	return func(yield func(search.Hit, error) bool) {
		if page.Damage != nil && !yield(search.Hit{}, page.Damage) {
			return
		}
		for _, hit := range page.Hits {
			if !yield(hit, nil) {
				return
			}
		}
	}
}

// findFrom searches each log from its seq in start. With several logs, errors name the log.
func findFrom(ctx context.Context, logs search.Logs, request search.Request, start *search.Position) iter.Seq2[search.Hit, error] {
	var each []iter.Seq2[search.Hit, error]
	for _, log := range logs {
		request.From = start.Next(log.Log)
		hits := log.Find(ctx, request)
		if len(logs) == 1 {
			return hits
		}
		each = append(each, func(yield func(search.Hit, error) bool) {
			for hit, err := range hits {
				if err != nil {
					err = fmt.Errorf("%s: %w", log.Log, err)
				}
				if !yield(hit, err) {
					return
				}
			}
		})
	}
	return search.Merge(each, request.Reverse)
}

// printPage prints one page. The next page's cursor goes to standard error, so that a pipe
// gets only records.
func (a *app) printPage(ctx context.Context, logs search.Logs, request search.Request, out printer, f *queryFlags) error {
	cursor := f.cursor
	if cursor == "start" {
		cursor = ""
	}
	page, err := logs.Page(ctx, request, cursor, int(min(cmp.Or(f.limit, screenful), math.MaxInt32)))
	if err != nil {
		return err
	}
	err = a.printHits(hitsOf(page), logs, out, f)
	if page.Next != "" {
		a.sayf("Next page: --cursor %s", page.Next)
	}
	return err
}

// lastScreenful returns the position before the newest screenful of matches. It ignores
// errors, which the search itself then reports.
func (a *app) lastScreenful(ctx context.Context, logs search.Logs, request search.Request) search.Position {
	start, err := logs.End()
	if err != nil {
		return search.Position{}
	}
	request.Reverse, request.Reveal = true, false
	count := 0
	for hit, err := range logs.Find(ctx, request) {
		if err != nil {
			continue
		}
		count++
		if count > screenful {
			a.sayf("Showing the newest %d matches; --limit 0 shows all.", screenful)
			return start
		}
		start.Set(hit.Log, hit.Seq)
	}
	return search.Position{}
}

// printHits prints up to --limit records. It reports damage and goes on, and then returns
// exitTampered.
func (a *app) printHits(hits iter.Seq2[search.Hit, error], logs search.Logs, out printer, f *queryFlags) error {
	var printed uint
	var outcome error
	for hit, err := range hits {
		if segment.IsDamage(err) {
			a.sayDamage(err)
			outcome = exitTampered
			continue
		}
		if hit.Unverified {
			a.sayf("auditseal: seq %d of %s is UNVERIFIED: it may have been altered or forged", hit.Seq, hit.Log)
			outcome = exitTampered
		}
		if err == nil {
			err = out.print(hit)
		}
		if err != nil {
			return errors.Join(err, out.flush())
		}
		printed++
		f.matched = true
		if printed == f.limit {
			break
		}
	}
	if printed == 0 && !f.follow && isTerminal(a.stdout) {
		a.sayNoMatch(logs)
	}
	if err := out.flush(); err != nil {
		return err
	}
	return outcome
}

// sayDamage gives each of several joined errors its own line.
func (a *app) sayDamage(damage error) {
	if joined, ok := damage.(interface{ Unwrap() []error }); ok {
		for _, each := range joined.Unwrap() {
			a.sayDamage(each)
		}
		return
	}
	a.sayf("auditseal: %v", damage)
}

func (a *app) sayNoMatch(search.Logs) { a.sayf("No record matches.") }

func (a *app) sayHints(hints []string) {
	for _, hint := range hints {
		a.sayf("Hint: %s", hint)
	}
}

// sayPathHints warns of a path to count by or to show that is written as only a term may be.
func (a *app) sayPathHints(f *queryFlags) {
	texts := slices.Clone(f.by)
	for _, list := range f.columns {
		columns, _ := field.Split(list, ",") // parseColumns reports what is wrong
		texts = append(texts, columns...)
	}
	for _, text := range texts {
		if hint := filter.PathHint(strings.TrimSpace(text)); hint != "" {
			a.sayHints([]string{hint})
		}
	}
}

// sayReachesPruned says if a request's time range reaches into pruned records.
func (a *app) sayReachesPruned(logs search.Logs, request search.Request) {
	reached, err := logs.Pruned(request)
	if err != nil {
		a.sayf("Warning: it is not known whether records in this time range were pruned: %v.", err)
	}
	for _, pruning := range reached {
		a.sayPruned(pruning.Log, pruning.FirstKept, len(logs) > 1)
		if !pruning.Through.IsZero() {
			a.sayf("They were recorded up to %s.", pruning.Through.In(cmp.Or(request.Zone, time.UTC)).Format(time.RFC3339Nano))
		}
		log, _ := logs.Named(pruning.Log)
		a.sayArchiveUnread(log.ArchiveErr())
	}
}

func (a *app) sayPruned(log string, firstKept int64, several bool) {
	switch {
	case firstKept > 0 && several:
		a.sayf("The records of %s before seq %d were pruned, and so were not searched.", log, firstKept)
	case firstKept > 0:
		a.sayf("The records before seq %d were pruned, and so were not searched.", firstKept)
	}
}
