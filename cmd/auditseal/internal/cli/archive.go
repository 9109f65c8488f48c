package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/verify"
)

// openArchived returns the log at s3://bucket/prefix/logs/ID, or the only one
// at s3://bucket/prefix, as a folder. Its reads end with ctx.
func (a *app) openArchived(ctx context.Context, url string) (fs.FS, error) {
	settings, err := a.config.ArchiveSettings()
	if err != nil {
		return nil, err
	}
	settings = cmp.Or(settings, &archive.Settings{})
	var log string
	settings.URL, log = archive.SplitURL(url)
	source, err := archive.Open(settings)
	if err != nil {
		return nil, err
	}
	if log != "" {
		return source.Folder(ctx, log)
	}
	logs, err := source.Logs(ctx)
	switch {
	case err != nil:
		return nil, err
	case len(logs) == 0:
		return nil, fmt.Errorf("no log is archived at %s; check the prefix, and mind that a segment goes there only once it is closed", source.URL())
	case len(logs) == 1:
		return source.Folder(ctx, logs[0])
	}
	for i, log := range logs {
		logs[i] = source.LogURL(log)
	}
	return nil, fmt.Errorf("%s holds %d logs; name one of them:\n%s", source.URL(), len(logs), strings.Join(logs, "\n"))
}

// readFromArchive opens the archive that --dir names, for a command that only reads.
func (a *app) readFromArchive(command *cobra.Command) (err error) {
	readers := []string{"query", "export", "status", "prove", "checkpoint", "hold list"}
	switch name := strings.TrimPrefix(command.CommandPath(), command.Root().Name()+" "); {
	case name == "verify" || name == "version" || name == "help": // verify opens its own path
		return nil
	case !slices.Contains(readers, name):
		return fmt.Errorf("%s needs a log's folder, and %s is an archive; verify, %s can read one", name, a.dir, strings.Join(readers, ", "))
	case name == "query" && command.Flags().Changed("follow"):
		return errors.New("--follow needs a log's folder, since an archive gets only closed segments")
	}
	a.archived, err = a.openArchived(command.Context(), a.dir)
	return err
}

func (a *app) verifyArchived(ctx context.Context, url string, opts verify.Options) (*verify.Report, error) {
	fsys, err := a.openArchived(ctx, url)
	if err != nil {
		return nil, err
	}
	opts.Contiguous = true
	report, err := verify.FS(ctx, fsys, opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	for _, object := range archive.Unfinished(fsys) {
		report.NotProven = append(report.NotProven, object+": no checkpoint covers it yet, as when an upload is under way")
	}
	if opts.Checkpoints != nil && slices.ContainsFunc(report.Findings, func(f verify.Finding) bool { return f.Code == "truncated" }) {
		report.NotProven = append(report.NotProven, "that the end was removed: an archive gets a record only once its segment is closed, so try an older checkpoint")
	}
	return report, nil
}

func (a *app) archiveCommand() *cobra.Command {
	forget := &cobra.Command{
		Use:   "forget",
		Short: "Stop keeping this log's records for an archive that is gone",
		Long: `Pruning waits for the archive that the log last had, even if it is no longer
configured. This ends that, on the record. Nothing in the bucket is touched.`,
		Example: "  auditseal archive forget",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if a.config.Archive != nil {
				return errors.New("the archive is in use; first take [archive] out of the configuration")
			}
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				_, err := rpc.ForgetArchive.Call(command.Context(), writer, rpc.Empty{})
				if err == nil {
					a.sayf("Pruning no longer waits for the archive.")
				}
				return err
			})
		},
	}
	return commandGroup("archive", "Manage the log's archive in S3", forget.Example, forget)
}

func (a *app) printArchive(p *archivepos.Position) {
	if p.Through < 0 {
		a.printf("Archive     %s: has confirmed nothing yet", p.URL)
	} else {
		a.printf("Archive     %s: through seq %d", p.URL, p.Through)
	}
	a.printErrors(p.Conflict, p.Error, p.ErrorAt)
}
