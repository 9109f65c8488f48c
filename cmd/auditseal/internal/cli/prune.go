package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) pruneCommand() *cobra.Command {
	var dryRun, trustClock bool
	command := &cobra.Command{
		Use:   "prune",
		Short: "Apply the retention rules now",
		Long: `Remove the oldest segments that the configuration's [retention] rules let go, after
a signed record that says so. A running writer does the same by itself. Pruning
never passes a hold, a sink, a witness or the archive. If damage or doubt stops it,
it says so and exits 3.`,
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
		return plan, rpc.ErrNoRule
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
		logs, err := a.logs(log.fsys)
		if err != nil {
			return plan, err
		}
		state, err := policy.Read(ctx, log.fsys)
		if err != nil {
			return plan, err
		}
		planner.Interrupted = retention.Interrupted(log.fsys, state)
		plans, err := planner.PlanHistory(ctx, logs, state, planner.Sinks, time.Now())
		return retention.Join(plans), err
	}
	err = a.administer(ctx, func(writer *rpc.Conn) error {
		plan, err = rpc.Prune.Call(ctx, writer, rpc.PruneRequest{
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
	if err == nil && plan.Incomplete {
		return exitPartial
	}
	return err
}
