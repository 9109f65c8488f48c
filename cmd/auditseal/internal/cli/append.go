package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/file"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/witness"
)

type appendFlags struct {
	openSegment bool
	input       reader.Options
	from        string
	mappings    []string
	timezone    string
	catalogs    []string
	dryRun      bool
	receipts    bool
	rejects     string
	to          destinationFlags
}

func (a *app) appendCommand() *cobra.Command {
	var f appendFlags
	command := &cobra.Command{
		Use:   "append [FILE...]",
		Short: "Seal events from files or standard input",
		Long: `Seal events into the log, which the first write creates.

The format is detected: our own JSON or CSV, or the audit log of Basil, TKeeper,
RedDB, NAAS, Stigmem, Kubernetes, AKS, Vault, CloudTrail, Google Cloud, Okta,
Entra, sshd or sudo, or OCSF, plain or compressed. Any other needs --map, or a
mapping file. A bad event is named, the others are stored, and the exit code is 3.`,
		Example: `  auditseal append events.jsonl
  echo '{"action":"invoice.void","outcome":"success","principal":"ana"}' | auditseal append --receipts
  auditseal append app.csv --map action=Event --map principal=User --map outcome=Result
  auditseal append app.log --from app.toml --dry-run`,
		RunE: func(command *cobra.Command, files []string) error { return a.runAppend(command, &f, files) },
	}
	addOpenSegmentFlag(command, &f.openSegment)
	flags := command.Flags()
	flags.StringVar(&f.from, "from", "", "the input's `format`: a mapping's FILE.toml, or "+strings.Join(formats.Readable(), ", "))
	flags.StringArrayVar(&f.mappings, "map", nil, "take an event's field from the input, as `FIELD=PATH`, or set it, as FIELD=:TEXT")
	flags.StringVar(&f.timezone, "timezone", "", "the `zone` of times that name none, such as Europe/Berlin or +02:00 (default UTC)")
	flags.StringVar(&f.input.DateOrder, "date-order", "", "how to read 03/04/2026: `dmy` or mdy")
	flags.StringVar(&f.input.Encoding, "encoding", "", "the input's `charset`, such as windows-1252 (default UTF-8 or UTF-16)")
	flags.StringArrayVar(&f.catalogs, "catalog", nil, "refuse events that this catalog, a built-in `name` or a file, does not allow")
	flags.BoolVar(&f.dryRun, "dry-run", false, "check the events, print the first ones as they would be sealed, and store nothing")
	flags.BoolVar(&f.receipts, "receipts", false, "print a JSON line for each event, once it is durable")
	flags.StringVar(&f.rejects, "rejects", "", "add refused events to this `file`, as they were given")
	f.to.register(command)
	command.MarkFlagsMutuallyExclusive("dry-run", "receipts")
	completeFlag(command, "from", formats.Readable()...)
	completeFlag(command, "date-order", "dmy", "mdy")
	return command
}

// resolve parses the flags that are text into f.input, and checks them.
func (f *appendFlags) resolve(c *config.Config) error {
	if err := f.resolveFrom(c); err != nil {
		return err
	}
	for _, text := range f.mappings {
		mapping, err := formats.ParseMapping(text)
		if err != nil {
			return fmt.Errorf("--map %s: %w", text, err)
		}
		f.input.Map = append(f.input.Map, mapping)
	}
	var err error
	if f.input.Zone, err = units.ParseZone(f.timezone); err != nil {
		return fmt.Errorf("--timezone: %w", err)
	}
	return f.input.Check()
}

// resolveFrom reads --from. Unlike one in the configuration, its path starts from the working folder.
func (f *appendFlags) resolveFrom(c *config.Config) (err error) {
	if config.IsMappingPath(f.from) {
		f.input.MappingFile, err = formats.LoadMappingFile(f.from)
		return err
	}
	if f.from != "" {
		var loaded reader.MappingFiles
		loaded, err = c.MappingFiles()
		named := loaded.Options(f.from)
		f.input.Format, f.input.MappingFile = named.Format, named.MappingFile
	}
	return err
}

// runAppend imports the files. If another process is the writer, the events go to it through the
// control socket, and the log is opened here with auditing off, only to check them.
func (a *app) runAppend(command *cobra.Command, f *appendFlags, files []string) error {
	if len(files) == 0 {
		files = []string{file.StdinName}
		if isTerminal(a.stdin) {
			a.sayf("Reading events from the terminal, one JSON object a line. End with Ctrl-D.")
		}
	}
	total, err := measureInputs(files, f.rejects)
	if err = cmp.Or(f.resolve(a.config), err); err != nil {
		return err
	}
	opts, err := a.options()
	if err != nil {
		return err
	}
	for _, name := range f.catalogs {
		loaded, err := catalog.Load(name)
		if err != nil {
			return err
		}
		opts.Catalogs = append(opts.Catalogs, loaded)
	}
	witnesses, err := a.config.WitnessOptions()
	if err != nil {
		return err
	}
	job := file.Importer{Files: files, Stdin: a.stdin, Options: f.input, Warnf: a.sayf}
	if f.receipts {
		job.Receipts = a.stdout
	}
	if f.dryRun {
		job.Preview = a.stdout
	}
	if f.to.url != "" && !f.dryRun {
		return a.appendTo(command.Context(), f, &job, opts, total)
	}
	if !f.dryRun && !opts.NoFolder {
		if job.Remote = rpc.Dial(command.Context(), a.dir); job.Remote == nil {
			if err := a.requireConfig(); err != nil {
				return err
			}
		}
	}
	checksOnly := f.dryRun || job.Remote != nil
	if checksOnly {
		opts.Disabled, opts.Logger = true, slog.New(slog.DiscardHandler)
	}
	if f.rejects != "" {
		rejects, err := openRejects(f.rejects)
		if err != nil {
			return err
		}
		defer rejects.Close()
		job.Rejects = rejects
	}
	var destination *archive.Archive
	if !checksOnly {
		if destination, err = a.config.OpenArchive(); err != nil {
			return err
		}
		if err := includeOpenSegment(destination, f.openSegment); err != nil {
			return err
		}
		if err := a.config.AddSinks(&opts, a.dir); err != nil {
			return err
		}
	}
	created := !a.exists() && !opts.NoFolder
	err = a.withOpenLog(opts, func(log *control.Log) error {
		defer log.AwaitPolicy(command.Context())
		if destination != nil {
			archiving, err := destination.Follow(log, retention.Rules(a.config.Retention.Rules()))
			if err != nil {
				return err
			}
			defer archiving.Close()
		}
		if _, err := rpc.Ready.Call(command.Context(), cmp.Or(job.Remote, rpc.Local(log, engine.Actor{})), rpc.Empty{}); err != nil {
			return fmt.Errorf("nothing was read or stored: %w", err)
		}
		if _, err := witness.Start(control.Wrap[auditseal.Log](log), witnesses); err != nil { // it ends with the log
			return err
		}
		if opts.Sinks != nil {
			defer onHangup(func() { a.reopenSinks(command.Context(), log) })()
		}
		step, end := a.stderr.progress("sealing")
		job.Progress = func(read int64) { step(read, total) }
		err := job.Run(command.Context(), log)
		end()
		a.sayf("%s", a.importSummary(job.Totals, f.dryRun))
		return err
	})
	switch {
	case err != nil:
		return err
	case job.Totals.Refused > 0 || job.Totals.Incomplete:
		return exitPartial
	case created && !f.receipts && !f.dryRun:
		a.suggestNext()
	}
	return nil
}

func openRejects(name string) (*os.File, error) {
	rejects, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, fmt.Errorf("--rejects: %w", err)
	}
	return rejects, nil
}

// measureInputs returns the total size of the inputs, or 0 if one is a stream. It also finds a
// misspelled name before anything is stored.
func measureInputs(files []string, rejects string) (total int64, err error) {
	rejected, _ := os.Stat(rejects) // nil unless it exists
	streams := false
	for _, name := range files {
		info, err := os.Stat(name)
		if name == file.StdinName {
			info, err = os.Stdin.Stat()
		}
		switch {
		case err != nil:
			return 0, fmt.Errorf("cannot read %s: %w", name, errors.Unwrap(err))
		case info.IsDir():
			return 0, fmt.Errorf("%s is a folder; name the files in it, oldest first", name)
		case rejected != nil && info.Mode().IsRegular() && os.SameFile(info, rejected):
			return 0, fmt.Errorf("--rejects names %s, which is also an input; choose another file", name)
		}
		total, streams = total+info.Size(), streams || !info.Mode().IsRegular()
	}
	if streams {
		return 0, nil
	}
	return total, nil
}

func (a *app) importSummary(t file.Totals, dryRun bool) string {
	text := "Sealed " + units.Count(t.Stored, "event") + " in " + a.dir
	if a.config.Log.NoFolder() {
		text = "Sealed " + units.Count(t.Stored, "event")
	}
	if dryRun {
		text = "Dry run: " + units.Count(t.Stored, "event") + " would be sealed"
		if t.Stored > file.MaxPreviewed {
			text += fmt.Sprintf(" (the first %d are shown)", file.MaxPreviewed)
		}
	} else if t.Stored > 0 && t.InSideLog == 0 {
		text += fmt.Sprintf(" (%s)", seqRange(t.FirstSeq, t.LastSeq))
	}
	for _, part := range []struct {
		count         int64
		noun, outcome string
	}{{t.Duplicates, "event", "already there"}, {t.InSideLog, "event", "of those in a side log"}, {t.Refused, "event", "refused"}, {t.Skipped, "line", "skipped as not audit events"}} {
		if part.count > 0 {
			text += "; " + units.Count(part.count, part.noun) + " " + part.outcome
		}
	}
	return text + "."
}

func seqRange(first, last int64) string {
	if first == last {
		return fmt.Sprintf("seq %d", first)
	}
	return fmt.Sprintf("seq %d to %d", first, last)
}

func (a *app) suggestNext() {
	dir := ""
	if a.dir != cmp.Or(os.Getenv("AUDITSEAL_DIR"), "audit") {
		dir = " --dir " + shellQuote(a.dir)
	}
	a.sayf("This is a new log. Keep a copy of %s elsewhere: with it, anyone can verify the log.", filepath.Join(a.dir, folder.PublicKeys))
	a.sayf("Try next:")
	for _, next := range []string{"query outcome=denied", "verify", "status"} {
		a.sayf("  %s %s%s", programName(), next, dir)
	}
}

func shellQuote(text string) string {
	if text != "" && !strings.ContainsAny(text, " \t'\"$&;|<>()*?\\`#!") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
