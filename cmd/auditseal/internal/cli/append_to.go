package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/file"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/remote"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
)

// destinationFlags are those of append --to.
type destinationFlags struct {
	url, tokenFile, ca string
	allowPlaintext     bool
	retryFor           time.Duration
}

func (d *destinationFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&d.url, "to", "", "send the events to the collector at this `URL`, instead of a local log")
	flags.StringVar(&d.tokenFile, "token-file", "", "with --to, the `file` that holds the token (or $AUDITSEAL_TOKEN)")
	flags.StringVar(&d.ca, "ca", "", "with --to, the PEM `file` of the collector's certificate authority")
	flags.BoolVar(&d.allowPlaintext, "allow-plaintext", false, "with --to, permit http to another machine")
	flags.DurationVar(&d.retryFor, "retry-for", time.Minute, "with --to, how `long` to try again when the collector does not answer")
	command.PreRunE = func(*cobra.Command, []string) error {
		for _, name := range []string{"token-file", "ca", "allow-plaintext", "retry-for"} {
			if flags.Changed(name) && d.url == "" { // or else the events would be sealed here by mistake
				return fmt.Errorf("--%s goes with --to", name)
			}
		}
		return nil
	}
}

func (d *destinationFlags) client(warnf func(string, ...any)) (_ *remote.Client, err error) {
	options := remote.Options{URL: d.url, Token: os.Getenv("AUDITSEAL_TOKEN"), AllowPlaintext: d.allowPlaintext, RetryFor: d.retryFor, Warnf: warnf}
	if d.tokenFile != "" {
		text, err := os.ReadFile(d.tokenFile)
		if err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
		options.Token = string(text)
	}
	if options.Token = strings.TrimSpace(options.Token); strings.ContainsAny(options.Token, "\r\n") {
		return nil, errors.New("the token has more than one line; give the token alone")
	}
	if d.ca != "" {
		if options.TLS, err = new(config.Config).ClientTLS(&config.ClientTLS{CA: d.ca}); err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
	}
	client, err := remote.NewClient(options)
	if err != nil {
		return nil, fmt.Errorf("--to: %w", err)
	}
	return client, nil
}

// appendTo imports the files into a collector. A log is opened here with auditing off, only to check the events.
func (a *app) appendTo(ctx context.Context, f *appendFlags, job *file.Importer, opts auditseal.Options, total int64) error {
	client, err := f.to.client(a.sayf)
	if err != nil {
		return err
	}
	defer client.Close()
	if _, err := client.Send(ctx, nil); err != nil {
		return fmt.Errorf("nothing was read or stored: %w", err)
	}
	if f.rejects != "" {
		rejects, err := openRejects(f.rejects)
		if err != nil {
			return err
		}
		defer rejects.Close()
		job.Rejects = rejects
	}
	job.Send = func(entries []*line.Entry) ([]engine.AppendResult, error) {
		results, err := client.Send(ctx, entries)
		if err != nil {
			return nil, fmt.Errorf("%w; up to %d events from there on may be stored too", err, len(entries))
		}
		return results, nil
	}
	opts.Disabled, opts.Logger = true, slog.New(slog.DiscardHandler)
	err = a.withOpenLog(opts, func(log *control.Log) error {
		step, end := a.stderr.progress("sending")
		job.Progress = func(read int64) { step(read, total) }
		err := job.Run(ctx, log)
		end()
		a.dir = f.to.url // which the summary names
		a.sayf("%s", a.importSummary(job.Totals, false))
		return err
	})
	if err == nil && (job.Totals.Refused > 0 || job.Totals.Incomplete) {
		return exitPartial
	}
	return err
}
