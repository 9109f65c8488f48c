package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/sink"
)

func (a *app) sinkCommand() *cobra.Command {
	replay := &cobra.Command{
		Use:   "replay NAME FIRST[-LAST]",
		Short: "Send a range of records to a sink again",
		Long: `Send the records from seq FIRST through LAST to one sink again, after a record that
says so. The sink's position stays. ` + "`auditseal status`" + ` lists the ranges that it has parked.`,
		Example: "  auditseal sink replay siem 1200-1450 --config auditseal.toml",
		Args:    cobra.ExactArgs(2),
		RunE: func(command *cobra.Command, args []string) error {
			seqs, err := parseRange(args[1])
			if err != nil {
				return err
			}
			return a.replay(command.Context(), args[0], seqs)
		},
	}
	forget := &cobra.Command{
		Use:   "forget NAME",
		Short: "Stop keeping records for a sink that is gone",
		Long: `Pruning waits for every sink that has ever run, even one that is disabled or no
longer configured. This ends that, on the record.`,
		Example: "  auditseal sink forget old-siem",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if slices.Contains(a.config.SinkNames(), args[0]) {
				return fmt.Errorf("the sink %s is enabled; first take it out of the configuration", args[0])
			}
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				_, err := rpc.ForgetSink.Call(command.Context(), writer, args[0])
				if err == nil {
					a.sayf("Pruning no longer waits for %s.", args[0])
				}
				return err
			})
		},
	}
	return commandGroup("sink", "Replay records to a sink, or forget one", replay.Example, replay, forget)
}

func parseRange(text string) (r sink.Range, err error) {
	first, last, both := strings.Cut(text, "-")
	r.First, err = strconv.ParseInt(first, 10, 64)
	r.Last = r.First
	if both && err == nil {
		r.Last, err = strconv.ParseInt(last, 10, 64)
	}
	if err != nil {
		return r, fmt.Errorf("%q is not a range; write one seq, or two, like 1200-1450", text)
	}
	return r, nil
}

func formatRanges(ranges []sink.Range) string {
	const shown = 8
	var texts []string
	for _, r := range ranges[:min(len(ranges), shown)] {
		texts = append(texts, strconv.FormatInt(r.First, 10))
		if r.Last > r.First {
			texts[len(texts)-1] += "-" + strconv.FormatInt(r.Last, 10)
		}
	}
	if len(ranges) > shown {
		texts = append(texts, fmt.Sprintf("and %d more through seq %d", len(ranges)-shown, ranges[len(ranges)-1].Last))
	}
	return strings.Join(texts, ", ")
}

func (a *app) startSink(log *control.Log, name string) error {
	if !slices.Contains(a.config.SinkNames(), name) {
		return fmt.Errorf("the configuration enables no sink called %q; name the file with --config", name)
	}
	return log.ReplaceSinks(func() ([]sink.Route, error) { return a.config.Routes(config.Host{Logger: log.Logger()}, name) })
}

func (a *app) replay(ctx context.Context, name string, seqs sink.Range) error {
	return a.administer(ctx, func(writer *rpc.Conn) error {
		if writer.Log != nil {
			if err := a.startSink(writer.Log, name); err != nil {
				return err
			}
		}
		refused, err := rpc.Replay.Call(ctx, writer, rpc.ReplayRequest{Sink: name, Seqs: seqs})
		if err != nil {
			return err
		}
		a.sayf("Sent %s to %s again.", seqRange(seqs.First, seqs.Last), name)
		if len(refused) > 0 {
			a.sayf("It still did not take seq %s.", formatRanges(refused))
			return exitPartial
		}
		return nil
	})
}

func (a *app) printSink(s *sink.Status) {
	state := "has everything"
	if s.Lag > 0 {
		state = units.Count(s.Lag, "record") + " behind"
	}
	if s.Failing {
		state += ", failing"
	}
	a.printf("Sink        %s: next seq %d, %s", s.Name, s.NextSeq, state)
	if len(s.Parked) > 0 {
		a.printf("              parked: seq %s", formatRanges(s.Parked))
	}
	a.printLastError(s.Error, s.ErrorAt)
}

func (a *app) printLastError(text string, at time.Time) {
	if text != "" && at.IsZero() {
		a.printf("              %s", text)
	} else if text != "" {
		a.printf("              last error, %s: %s", at.UTC().Format(time.RFC3339), text)
	}
}

func (a *app) reopenSinks(ctx context.Context, log *control.Log) {
	if err := log.ReopenSinks(ctx); err != nil && !errors.Is(err, context.Canceled) {
		a.sayf("auditseal: %v", err)
	}
}
