package cli

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) pruneCommand() *cobra.Command {
	var dryRun, trustClock bool
	command := &cobra.Command{
		Use:   "prune",
		Short: "Apply the retention rules now",
		Long: `Remove the oldest segments that the configuration's [retention] rules let go, after
a signed record that says so. A running writer does the same by itself. Pruning
never passes a hold, a sink, a witness or the archive.`,
		Example: "  auditseal prune --config auditseal.toml --dry-run",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			plan, err := a.prune(command.Context(), dryRun, trustClock)
			if err == nil {
				err = a.printPlan(plan, dryRun)
			}
			return err
		},
	}
	command.Flags().BoolVar(&dryRun, "dry-run", false, "show what would go, and change nothing")
	command.Flags().BoolVar(&trustClock, "trust-clock", false, "count a silence of more than 90 days as age, since the clock is right")
	return command
}

func (a *app) prune(ctx context.Context, dryRun, trustClock bool) (plan retention.Plan, err error) {
	planner := &retention.Planner{Rules: retention.Rules(a.config.Retention.Rules()), TrustClock: trustClock, Sinks: a.config.SinkNames()}
	planner.Archive = a.config.ArchiveURL()
	if !planner.Rules.Any() && dryRun {
		return plan, control.ErrNoRule
	}
	if err := planner.Check(); err != nil {
		return plan, err
	}
	if planner.Witnesses, err = a.config.WitnessKeys(); err != nil {
		return plan, err
	}
	if dryRun {
		log, err := a.openToRead()
		if err != nil {
			return plan, err
		}
		sinks, err := delivery.ReadStatus(log.fsys, log.public.Log, planner.Sinks)
		if err != nil {
			return plan, err
		}
		return planner.Plan(ctx, search.Folder(log.fsys), retention.SinkNeeds(sinks), time.Now())
	}
	err = a.administer(ctx, func(writer *control.Conn) error {
		plan, err = control.Prune.Call(ctx, writer, control.Pruning{
			KeepNanos: int64(planner.Rules.Keep), MaxSize: planner.Rules.MaxSize, MaxFiles: planner.Rules.MaxFiles,
			AllowShort: planner.Rules.AllowShort, TrustClock: trustClock, Sinks: planner.Sinks, Witnesses: planner.Witnesses,
			Archive: planner.Archive,
		})
		return err
	})
	return plan, err
}

func (a *app) printPlan(plan retention.Plan, dryRun bool) error {
	out, bytes := newTableOf(a.stdout, "SEGMENT", "RECORDS", "RECORDED THROUGH", "SIZE", "RULE"), int64(0)
	for _, s := range plan.Segments {
		bytes += s.Bytes
		if err := out.row(s.File, seqRange(s.First, s.End-1), s.Through.Format(time.DateTime), units.FormatSize(s.Bytes), s.Rule); err != nil {
			return err
		}
	}
	err := out.flush()
	verb := "Pruned"
	if dryRun {
		verb = "Would prune"
	}
	a.sayf("%s %s, %s.", verb, units.Count(len(plan.Segments), "segment"), units.FormatSize(bytes))
	if plan.Obstacle != "" {
		a.sayf("More is due, but %s.", plan.Obstacle)
	}
	return err
}

func (a *app) holdCommand() *cobra.Command {
	var chosen selection
	var reason string
	place := &cobra.Command{
		Use:   "place NAME [TERM...]",
		Short: "Stop pruning and erasure for the selected records",
		Long: `Place a legal hold, on the record. It covers every record that the terms and times
select, past or future; with none, it covers the whole log.

` + termsHelp,
		Example: `  auditseal hold place case-17 tenant=acme --since 2026-01-01 --reason "letter of 3 July"`,
		Args:    cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			selected, err := chosen.forWriter(args[1:])
			if err != nil {
				return err
			}
			return a.administer(command.Context(), func(writer *control.Conn) error {
				outcome, err := control.PlaceHold.Call(command.Context(), writer, control.Hold{Name: args[0], Reason: reason, Selection: selected})
				if err == nil && outcome.Receipt.Log != "" {
					a.sayf("The hold %s is in force. The record of it is seq %d.", args[0], outcome.Receipt.Seq)
				}
				return cmp.Or(err, a.reportFleet(&outcome))
			})
		},
	}
	chosen.addTo(place)
	lift := &cobra.Command{
		Use:     "lift NAME",
		Short:   "End a hold",
		Example: `  auditseal hold lift case-17 --reason "case closed"`,
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return a.administer(command.Context(), func(writer *control.Conn) error {
				outcome, err := control.LiftHold.Call(command.Context(), writer, control.Hold{Name: args[0], Reason: reason})
				if err == nil && outcome.Receipt.Log != "" {
					a.sayf("The hold %s is lifted. The record of it is seq %d.", args[0], outcome.Receipt.Seq)
				}
				return cmp.Or(err, a.reportFleet(&outcome))
			})
		},
	}
	for _, command := range []*cobra.Command{place, lift} {
		command.Flags().StringVar(&reason, "reason", "", "the `text` that the record gives as the reason")
	}
	list := &cobra.Command{
		Use:     "list",
		Short:   "Show the holds in force",
		Example: "  auditseal hold list",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return a.listHolds() },
	}
	return commandGroup("hold", "Place, lift and list legal holds", place.Example, place, lift, list)
}

func (a *app) listHolds() error {
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	standing, err := folder.VerifyStanding(log.fsys)
	if err != nil {
		return err
	}
	if len(standing.Holds) == 0 {
		a.sayf("There is no hold.")
	}
	out := newTableOf(a.stdout, "NAME", "SEQ", "PLACED (UTC)", "BY", "COVERS", "REASON")
	for _, h := range standing.Holds {
		covers := h.Terms
		for _, bound := range [][2]string{{"since", h.Since}, {"until", h.Until}, {"recorded since", h.RecordedSince}, {"recorded until", h.RecordedUntil}} {
			if bound[1] != "" {
				covers += " " + bound[0] + " " + bound[1][:min(len(bound[1]), len(time.DateTime))]
			}
		}
		covers = cmp.Or(strings.TrimSpace(covers), "everything")
		if err := out.row(h.Name, strconv.FormatInt(h.Seq, 10), h.Placed.Format(time.DateTime), h.By, covers, h.Reason); err != nil {
			return err
		}
	}
	return out.flush()
}
