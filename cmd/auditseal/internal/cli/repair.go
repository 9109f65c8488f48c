package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/record"
)

// configuredArchive, as a source, stands for the archive in the configuration.
const configuredArchive = "archive"

type repairFlags struct {
	from                                []string
	acceptLoss, confirmed, dryRun, json bool
}

// listsOnly reports whether no repair was asked for, not even a dry run of one.
func (f *repairFlags) listsOnly() bool { return f.from == nil && !f.acceptLoss }

func (a *app) repairCommand() *cobra.Command {
	var f repairFlags
	command := &cobra.Command{
		Use:   "repair [--from SOURCE...]",
		Short: "List damaged records, and put them back from a copy",
		Long: `List the segments that are damaged or missing. With --from, put their records back
from a backup's folder, a mirror, a sink's file or folder of files, an s3:// URL, or
"archive" for the configured one. Only lines that the signed checkpoint proves are
accepted. The damaged file is kept in set-aside/, and the repair is recorded.

With no good copy, --accept-loss records which records are lost, so that pruning can
go on. verify reports that loss from then on.

Exit codes: 0 nothing is left to repair, 2 could not run, 3 damage remains.`,
		Example: `  auditseal repair
  auditseal repair --from /backup/audit --from /var/log/siem/audit.jsonl*
  auditseal repair --accept-loss --yes`,
		RunE: func(command *cobra.Command, more []string) error {
			if f.from == nil && len(more) > 0 {
				return errors.New("name a copy with --from, and the log to repair with --dir")
			}
			f.from = append(f.from, more...)
			return a.runRepair(command.Context(), &f)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&f.from, "from", nil, "take records from this `source`; may be repeated")
	flags.BoolVar(&f.acceptLoss, "accept-loss", false, "record what cannot be put back as lost")
	flags.BoolVar(&f.confirmed, "yes", false, "confirm that recording a loss cannot be undone")
	flags.BoolVar(&f.dryRun, "dry-run", false, "say what would be done, and change nothing")
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	return command
}

func (a *app) runRepair(ctx context.Context, f *repairFlags) error {
	if f.acceptLoss && !f.confirmed && !f.dryRun {
		return errors.New("a recorded loss cannot be undone; see what it covers with --dry-run, and add --yes to go ahead")
	}
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	var sources []repair.Source
	for _, name := range f.from {
		source, err := a.repairSource(ctx, name, log.public.Log)
		if err != nil {
			return fmt.Errorf("--from %s: %w", name, err)
		}
		sources = append(sources, source)
	}
	var report *repair.Report
	if f.listsOnly() || f.dryRun {
		plan, err := repair.Examine(ctx, log.fsys, sources...)
		if err != nil {
			return err
		}
		report = &plan.Report
		if f.listsOnly() {
			report.Remaining = report.Found
		}
	} else if report, err = a.repair(ctx, f.acceptLoss, sources); err != nil {
		return err
	}
	a.printRepair(f, report)
	if f.json {
		if f.listsOnly() {
			report.Repaired = nil
		}
		if err := printJSON(a.stdout, report); err != nil {
			return err
		}
	}
	if !report.Sound() {
		return exitPartial
	}
	return nil
}

func (a *app) repairSource(ctx context.Context, name, log string) (repair.Source, error) {
	url := name
	if name == configuredArchive && a.config.Archive != nil {
		settings, err := a.config.ArchiveSettings()
		if err != nil {
			return nil, err
		}
		url = settings.URL
	}
	if archive.IsURL(url) {
		if root, named := archive.SplitURL(url); named == "" {
			url = root + "/logs/" + log
		}
		fsys, err := a.openArchived(ctx, url)
		return repair.From(url, fsys, "."), err
	}
	info, err := os.Stat(name)
	switch {
	case err != nil && name == configuredArchive:
		return nil, errors.New("no archive is configured; give a --config with an [archive] section, or an s3:// URL")
	case err != nil:
		return nil, errors.Unwrap(err)
	case info.IsDir():
		return repair.From(name, os.DirFS(name), "."), nil
	}
	return repair.From(name, os.DirFS(filepath.Dir(name)), filepath.Base(name)), nil
}

// repair has the running writer do the work. Without one it replaces the files first, since
// a log whose end is damaged cannot be opened, and then opens the log to record that.
func (a *app) repair(ctx context.Context, acceptLoss bool, sources []repair.Source) (report *repair.Report, err error) {
	if writer := rpc.Dial(ctx, a.dir); writer != nil {
		plan, err := repair.Examine(ctx, a.files(), sources...)
		if err != nil {
			return nil, err
		}
		return rpc.Repair.Call(ctx, writer, rpc.RepairRequest{Copies: plan.Copies, AcceptLoss: acceptLoss})
	}
	plan, err := a.repairClosed(ctx, sources)
	if err != nil {
		return nil, err
	}
	if a.lacksKeys() && !acceptLoss {
		a.sayf("This copy has no %s/, so a repair of it is not recorded.", folder.Private)
	} else if acceptLoss || repair.Pending(a.files()) {
		err = a.withWriter(ctx, func(writer *rpc.Conn) (err error) {
			report, err = rpc.Repair.Call(ctx, writer, rpc.RepairRequest{AcceptLoss: acceptLoss})
			return err
		})
		if err == nil {
			report.Found, report.Sources = plan.Found, plan.Sources
			return report, nil
		}
		if !errors.Is(err, auditseal.ErrBroken) || acceptLoss || len(plan.Remaining) == 0 {
			return nil, err
		}
		a.sayf("The log still cannot be opened, so the repair that completes this one will record it.")
	}
	if len(plan.Repaired) > 0 {
		after, err := repair.Examine(ctx, a.files())
		if err != nil {
			return nil, err
		}
		plan.Remaining, plan.PolicyDoubt = after.Found, after.PolicyDoubt
	}
	return &plan.Report, nil
}

// lacksKeys reports whether the log is a copy that cannot take a record.
func (a *app) lacksKeys() bool {
	_, err := store.ReadIdentity(a.files())
	return errors.Is(err, os.ErrNotExist)
}

func (a *app) repairClosed(ctx context.Context, sources []repair.Source) (*repair.Plan, error) {
	if err := checkOwner(a.dir); err != nil {
		return nil, err
	}
	dir, err := disk.OpenLocked(a.dir)
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%w. Stop it, or have it call admin.Serve", err)
	} else if err != nil {
		return nil, err
	}
	plan, err := repair.Examine(ctx, dir, sources...)
	if err == nil {
		err = plan.Apply(ctx, dir, math.MaxInt64)
	}
	return plan, errors.Join(err, dir.Close())
}

// printRepair prints the report, unless it is wanted as JSON, and then says what to do next.
func (a *app) printRepair(f *repairFlags, r *repair.Report) {
	if !f.json {
		a.printDamage(f, r)
	}
	dir := ""
	if a.dir != "audit" {
		dir = " --dir " + shellQuote(a.dir)
	}
	switch {
	case r.Sound() && f.listsOnly() && repair.Pending(a.files()) && !a.lacksKeys():
		a.sayf("An earlier repair is not recorded yet. To record it, run: auditseal repair%s --from %s", dir, shellQuote(a.dir))
	case r.Sound():
	case f.acceptLoss && f.dryRun:
		a.sayf("Without --dry-run, and with --yes, what remains is recorded as lost.")
	case f.listsOnly() && len(r.Found) > 0 && len(r.Repaired) == len(r.Found) && r.Losses() == nil:
		a.sayf("The folder itself has all that is needed. Run: auditseal repair%s --from %s", dir, shellQuote(a.dir))
	default:
		if len(r.Remaining) > 0 {
			a.sayf("To put records back from a backup, a mirror, a sink's file or an s3:// URL, run: auditseal repair%s --from COPY", dir)
		}
		if len(r.Remaining) > 0 && a.config.Archive != nil {
			a.sayf("For the configured archive, that is --from %s", configuredArchive)
		}
		a.sayf("If there is no good copy, record the loss, so that pruning can go on: auditseal repair%s --accept-loss", dir)
	}
}

func (a *app) printDamage(f *repairFlags, r *repair.Report) {
	for _, d := range r.Found {
		a.printf("Damaged: %s: %s%s", d.File, d.Cause, listSeqs("; needs ", d.Seqs))
	}
	for _, s := range r.Sources {
		switch {
		case s.Refused != nil:
			a.printf("Refused: %s is forked or altered: the log did not sign for its %s", s.Name, listSeqs("", s.Refused))
		case s.Unproven != nil:
			a.printf("Refused: nothing proves what %s has as %s", s.Name, listSeqs("", s.Unproven))
		case s.Used == 0 && s.Problem == "" && r.Losses() != nil:
			a.printf("No use: %s has none of the records that are needed", s.Name)
		}
		if s.Problem != "" {
			a.printf("Warning: %s: %s", s.Name, s.Problem)
		}
	}
	if !f.listsOnly() {
		a.printRepaired(f.dryRun, r)
	}
	for _, l := range r.Lost {
		a.printf("Recorded as lost: %s", record.Range{First: l.FirstSeq, Last: l.LastSeq})
	}
	if r.PolicyDoubt != "" {
		a.printf("In doubt: %s", r.PolicyDoubt)
	}
	switch {
	case !r.Sound():
	case f.dryRun && len(r.Repaired) > 0:
		a.printf("Nothing would be left to repair in %s.", r.Log)
	case len(r.Found) > 0 || len(r.Lost) > 0:
		a.printf("Nothing is left to repair in %s.", r.Log)
	default:
		a.printf("No record of %s is damaged or missing.", r.Log)
	}
}

func (a *app) printRepaired(dryRun bool, r *repair.Report) {
	for _, done := range r.Repaired {
		text := "Repaired: "
		if dryRun {
			text = "Would repair: "
		}
		text += done.File + listSeqs(": ", done.Restored)
		if len(done.Sources) > 0 {
			text += " from " + strings.Join(done.Sources, ", ")
		}
		for _, old := range done.SetAside {
			text += "; the damaged file is " + old.File
		}
		a.printf("%s", text)
	}
	for _, d := range r.Remaining {
		a.printf("Still damaged: %s%s", d.File, listSeqs(": ", d.Seqs))
	}
}

// listSeqs spells the first few ranges after a prefix, or nothing if there are none.
func listSeqs(prefix string, ranges []record.Range) string {
	const shown = 5
	var parts []string
	for _, seqs := range ranges[:min(len(ranges), shown)] {
		parts = append(parts, seqs.String())
	}
	if len(ranges) > shown {
		parts = append(parts, "and "+units.Count(len(ranges)-shown, "other range"))
	}
	if parts == nil {
		return ""
	}
	return prefix + strings.Join(parts, ", ")
}
