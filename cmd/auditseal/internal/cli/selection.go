package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/search"
)

const termsHelp = `A term is path=value, path!=value, path>number or path<number. * is a wildcard,
commas separate alternatives, and double quotes make text literal. A bare word
searches all text. path~text ignores letter case, and *=value looks at every path.
A value may be a range or a network: seq=100..110, ts=2026-03-02,
remote_addr=192.0.2.0/24. A record must meet every term, unless you combine
them with OR, NOT and parentheses.

A time is 2h or 7d (ago), today, yesterday, monday, a date, or a timestamp;
UTC unless it or --timezone names a zone.`

// A selection is the arguments that choose records.
type selection struct {
	search.Bounds
}

func (s *selection) addTo(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&s.Since, "since", "", "only events that happened at this `time` or later")
	flags.StringVar(&s.Until, "until", "", "only events that happened at this `time` or earlier")
	flags.StringVar(&s.RecordedSince, "recorded-since", "", "as --since, by the `time` of recording, which a sender cannot backdate")
	flags.StringVar(&s.RecordedUntil, "recorded-until", "", "as --until, by the `time` of recording")
	flags.StringVar(&s.Timezone, "timezone", "", "the `zone` of days and times, such as Europe/Berlin, Local or +02:00 (default UTC)")
	command.ValidArgsFunction = completeTerm
}

func completeTerm(_ *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if strings.HasPrefix(typed, "outcome=") {
		return []string{"outcome=success", "outcome=failure", "outcome=denied", "outcome=unknown"}, cobra.ShellCompDirectiveNoFileComp
	}
	var starts []cobra.Completion
	for _, key := range field.CallerKeys {
		starts = append(starts, strings.Replace(key+"=", "detail=", "detail.", 1))
	}
	return starts, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

// forWriter returns the selection for the writer. It is parsed here, so that an error can name
// the flag, and so that the time zone is this process's.
func (s *selection) forWriter(arguments []string) (rpc.Selection, error) {
	request, err := s.request(arguments)
	if err == nil {
		err = request.Filter.Ambiguity() // a hold or an export that selects the wrong records may go unnoticed
	}
	return rpc.Select(request), err
}

func (s *selection) request(arguments []string) (search.Request, error) {
	request, err := search.NewRequest(filter.FromArguments(arguments), s.Bounds, time.Now())
	if bound, ok := errors.AsType[*search.BoundError](err); ok {
		err = fmt.Errorf("--%s: %w", strings.ReplaceAll(bound.Name, "_", "-"), bound.Err)
	}
	return request, err
}
