package cli

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/storage/folder"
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
		RunE:    func(*cobra.Command, []string) error { return a.listHolds() },
	}
	return commandGroup("hold", "Place, lift and list legal holds", place.Example, place, lift, list)
}

func (a *app) listHolds() error {
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	policy, err := folder.VerifyPolicy(log.fsys)
	if err != nil {
		return err
	}
	if len(policy.Holds) == 0 {
		a.sayf("There is no hold.")
	}
	out := newTableOf(a.stdout, "NAME", "SEQ", "PLACED (UTC)", "BY", "COVERS", "REASON")
	for _, h := range policy.Holds {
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
