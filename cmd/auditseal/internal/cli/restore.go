package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/sink"
)

type restoreFlags struct {
	key     string
	partial bool
}

func (a *app) restoreCommand() *cobra.Command {
	var f restoreFlags
	command := &cobra.Command{
		Use:   "restore NODE|LOG|s3://URL",
		Short: "Rebuild a lost node's log from the fleet's stream or the archive",
		Long: `Rebuild a log, byte for byte, in mirrors/ of the folder, verifying as it goes. It stays
closed, since its keys are gone and a sink may hold later records. The folder gets a
new log that names it as its predecessor, and ` + "`auditseal serve`" + ` goes on with that.

A name is looked up in the configuration's [fleet], with its [archive] for what the
stream has let go. A URL is read alone. A restore that was cut off can be repeated.`,
		Example: `  auditseal restore node-2 --config auditseal.toml --key kept.pub
  auditseal restore s3://audit/prod/logs/audit-3f9a0c51d2e7`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error { return a.runRestore(command.Context(), &f, args[0]) },
	}
	command.Flags().StringVar(&f.key, "key", "", "the log.pub `file` that was kept of the lost log")
	command.Flags().BoolVar(&f.partial, "partial", false, "start the successor even if some records were refused or are missing")
	return command
}

func (a *app) runRestore(ctx context.Context, f *restoreFlags, name string) error {
	if a.exists() {
		return fmt.Errorf("%s holds a log; name a new folder with --dir", a.dir)
	}
	opts, err := a.options()
	if err != nil {
		return err
	}
	job, err := a.newRestoration(name, f.key)
	if err != nil {
		return err
	}
	restored, err := job.Run(ctx)
	if err != nil {
		return err
	}
	opts.Predecessor, opts.NoFolder = job.Into(restored.Log), false
	a.sayf("Restored %s of %s in %s.", seqRange(restored.First, restored.End-1), restored.Log, opts.Predecessor)
	for _, problem := range restored.Problems {
		a.sayf("auditseal: %v", problem)
	}
	if restored.Problems != nil && !f.partial {
		a.sayf("No successor was started. Fix that and run this again, or accept it with --partial.")
		return exitPartial
	}
	if f.key == "" {
		a.sayf("Its keys were taken on trust. Check them: auditseal verify %s --key KEPT.pub", shellQuote(opts.Predecessor))
	}
	if job.Fleet != nil { // the fleet learns of the successor now, or the log could be restored twice
		publisher, err := fleet.NewPublisher(job.Fleet, opts.Logger)
		if err != nil {
			return err
		}
		opts.Sinks = []sink.Route{{Name: control.FleetSink, Sink: publisher}}
	}
	return a.withOpenLog(opts, func(log *control.Log) error {
		a.sayf("Created its successor %s. Keep a copy of %s elsewhere.", log.ID(), filepath.Join(a.dir, folder.PublicKeys))
		return nil
	})
}

func (a *app) newRestoration(name, keyFile string) (job *fleet.Restoration, err error) {
	job = &fleet.Restoration{Name: name, Logger: a.logger(), Into: func(log string) string { return filepath.Join(a.dir, folder.Mirrors, log) }}
	if keyFile != "" {
		text, err := os.ReadFile(keyFile)
		if err == nil {
			job.Key, err = keys.ParsePublic(text)
		}
		if err != nil {
			return nil, fmt.Errorf("--key: %w", err)
		}
	}
	if archive.IsURL(name) {
		job.Archive = func(ctx context.Context, url string) (fs.FS, error) { return a.openArchived(ctx, url) }
		return job, nil
	}
	if job.Fleet, err = a.config.FleetSettings(); err != nil {
		return nil, err
	}
	if job.Archive, err = a.config.FleetArchive(); err == nil && job.Fleet == nil && job.Archive == nil {
		err = errors.New("there is nothing to restore from; give a --config with [fleet] or [archive], or an s3:// URL")
	}
	return job, err
}

// reportFleet prints which nodes confirmed a request to the fleet, and returns exitPartial unless all did.
func (a *app) reportFleet(outcome *control.OrderResult) error {
	for _, node := range outcome.Confirmed {
		a.sayf("Confirmed by %s.", node.Node)
	}
	for _, node := range outcome.Unconfirmed {
		a.sayf("NOT confirmed by %s: %s", node.Node, node.Problem)
	}
	if len(outcome.Unconfirmed) == 0 {
		return nil
	}
	a.sayf("Repeat this command until every node has confirmed.")
	return exitPartial
}
