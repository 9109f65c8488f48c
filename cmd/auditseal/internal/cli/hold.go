package cli

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/units"
)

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
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				outcome, err := rpc.PlaceHold.Call(command.Context(), writer, rpc.HoldRequest{Name: args[0], Reason: reason, Selection: selected})
				if err == nil && outcome.Receipt.Log != "" {
					a.sayf("The hold %s is in force. The record of it is seq %d.", args[0], outcome.Receipt.Seq)
				}
				if err == nil && outcome.Covers != nil {
					a.reportCoverage(outcome.Covers)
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
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				outcome, err := rpc.LiftHold.Call(command.Context(), writer, rpc.HoldRequest{Name: args[0], Reason: reason})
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
		RunE:    func(command *cobra.Command, _ []string) error { return a.listHolds(command.Context()) },
	}
	return commandGroup("hold", "Place, lift and list legal holds", place.Example, place, lift, list)
}

func (a *app) reportCoverage(c *retention.Coverage) {
	if c.Records+c.Unsure == 0 {
		a.sayf("Warning: it covers no record now. If it should, try its terms with `auditseal query`, and place another hold.")
	} else {
		a.sayf("It covers %s now, and any later one that matches.", units.Count(c.Records+c.Unsure, "record"))
	}
	if c.Unsure > 0 {
		a.sayf("That includes %s whose digested or unreadable values cannot be compared with the terms.", units.Count(c.Unsure, "record"))
	}
	if c.Records == 0 && c.Unsure > 0 {
		a.sayf("Warning: no record is known to match. If one should, try the terms with `auditseal query`, and place another hold.")
	}
	if c.Unverified > 0 {
		a.sayf("The count may be wrong, since %s cannot be verified; see `auditseal repair`.", units.Count(c.Unverified, "record"))
	}
}

func (a *app) listHolds(ctx context.Context) error {
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	state, err := policy.Read(ctx, log.fsys)
	if err != nil {
		return err
	}
	if len(state.Holds) == 0 && state.Doubt == nil {
		a.sayf("There is no hold.")
	}
	out := newTableOf(a.stdout, "NAME", "SEQ", "PLACED (UTC)", "BY", "COVERS", "REASON")
	for _, h := range state.Holds {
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
	if err := out.flush(); err != nil {
		return err
	}
	for _, problem := range holdProblems(log.fsys, state) {
		a.sayf("Warning: %s.", problem)
	}
	if state.Doubt != nil {
		return exitPartial
	}
	return nil
}

// holdProblems says why the holds in force are not just those that a state lists.
func holdProblems(fsys fs.FS, state *policy.State) (problems []string) {
	if state.Doubt != nil {
		problems = append(problems, state.Doubt.Error())
	}
	if _, err := fs.ReadDir(fsys, folder.Private); err != nil { // a reader's copy has no terms to check
		return problems
	}
	for _, h := range state.Holds {
		if _, unconfirmed := retention.ReadTerms(fsys, h); unconfirmed != nil {
			problems = append(problems, fmt.Sprintf("the hold %s covers everything, since %v", h.Name, unconfirmed))
		}
	}
	return problems
}
