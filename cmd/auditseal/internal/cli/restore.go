package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/sink"
)

type restoreFlags struct {
	key     string
	from    []string
	partial bool
}

func (a *app) restoreCommand() *cobra.Command {
	var f restoreFlags
	command := &cobra.Command{
		Use:   "restore BACKUP|NODE|LOG|s3://URL",
		Short: "Make a working log from a backup, the fleet's stream or the archive",
		Long: `Make a new log in the folder that continues the history of a lost one. The lost log
stays closed, since it may have had later records, whose seq numbers must not be used again.

BACKUP is a backup, or any plain copy of a log's folder. Its records, tokens, holds,
erasures and people's keys carry over. With --from, later records are taken from a
sink's file, a mirror, an s3:// URL, or "archive" for the configured one.

A NODE or LOG is looked up in the configuration's [fleet], with its [archive] for what
the stream has let go. A URL is read alone. These have no keys, so only the records
are rebuilt, in mirrors/. A restore that was cut off can be repeated.

Exit codes: 0 restored, 2 could not run, 3 the copy is damaged and nothing was restored.`,
		Example: `  auditseal restore /backup/audit --dir audit --key kept.pub --decrypt-with backup.key
  auditseal restore /backup/audit --from /var/log/siem/audit.jsonl
  auditseal restore node-2 --config auditseal.toml --key kept.pub
  auditseal restore s3://audit/prod/logs/audit-3f9a0c51d2e7`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error { return a.runRestore(command.Context(), &f, args[0]) },
	}
	command.Flags().StringVar(&f.key, "key", "", "the log.pub `file` that was kept of the lost log")
	command.Flags().StringArrayVar(&f.from, "from", nil, "take later or damaged records of a backup from this `source`; may be repeated")
	command.Flags().BoolVar(&f.partial, "partial", false, "start the successor even if some records were refused or are missing")
	a.addDecryptFlag(command)
	return command
}

func (a *app) runRestore(ctx context.Context, f *restoreFlags, name string) error {
	if a.exists() && !a.isRestoring() {
		return fmt.Errorf("%s holds a log; name a new folder with --dir", a.dir)
	}
	opts, err := a.options()
	if err != nil {
		return err
	}
	kept, err := readKeptKey(f.key)
	if err != nil {
		return err
	}
	if a.isCopy(name) {
		return a.restoreCopy(ctx, opts, name, f, kept)
	}
	if f.from != nil {
		return fmt.Errorf("--from goes with a backup, and there is none in %s", name)
	}
	job, err := a.newRestoration(name, kept)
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

func readKeptKey(file string) (*keys.Public, error) {
	text, err := readFlag("key", file)
	if text == nil {
		return nil, err
	}
	kept, err := keys.ParsePublic(text)
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	return kept, nil
}

// isCopy reports whether an argument names a folder, and not a node, a log or a URL. A node's
// name stays one, even where a folder without a log has that name.
func (a *app) isCopy(name string) bool {
	if archive.IsURL(name) {
		return false
	}
	return hasEntry(name, folder.PublicKeys) || strings.ContainsRune(name, filepath.Separator) || a.config.Fleet == nil && a.config.Archive == nil && hasEntry(name, ".")
}

func (a *app) restoreCopy(ctx context.Context, settings auditseal.Options, path string, f *restoreFlags, kept *keys.Public) error {
	opts := succession.Options{From: os.DirFS(path), Key: kept, AcceptDamage: f.partial}
	public, err := folder.ReadPublic(opts.From)
	if errors.Is(err, folder.ErrNoLog) {
		return fmt.Errorf("there is no log in %s; name a backup, or a copy of a log's folder", path)
	} else if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for _, name := range f.from {
		source, err := a.repairSource(ctx, name, public.Log)
		if err != nil {
			return fmt.Errorf("--from %s: %w", name, err)
		}
		opts.Later = append(opts.Later, source)
	}
	settings.NoFolder = false
	return a.succeed(ctx, settings, path, opts)
}

func (a *app) newRestoration(name string, kept *keys.Public) (job *fleet.Restoration, err error) {
	job = &fleet.Restoration{Name: name, Key: kept, Logger: a.logger(), Into: func(log string) string { return filepath.Join(a.dir, folder.Mirrors, log) }}
	if archive.IsURL(name) {
		job.Archive = func(ctx context.Context, url string) (fs.FS, error) { return a.openArchived(ctx, url) }
		return job, nil
	}
	if job.Fleet, err = a.config.FleetSettings(); err != nil {
		return nil, err
	}
	if job.Archive, err = a.config.FleetArchive(); err == nil && job.Fleet == nil && job.Archive == nil {
		err = errors.New("there is nothing to restore from; name a backup's folder, or give a --config with [fleet] or [archive], or an s3:// URL")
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
