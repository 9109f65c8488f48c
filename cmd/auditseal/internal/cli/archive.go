package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/verify"
)

// findArchived returns the archive at a URL, and the log that the URL names, or else all of its logs.
func (a *app) findArchived(ctx context.Context, url string) (*archive.Archive, []string, error) {
	settings, err := a.config.ArchiveSettings()
	if err != nil {
		return nil, nil, err
	}
	settings = cmp.Or(settings, &archive.Settings{})
	var log string
	settings.URL, log = archive.SplitURL(url)
	source, err := archive.Open(settings)
	if err != nil || log != "" {
		return source, []string{log}, err
	}
	logs, err := source.Logs(ctx)
	if err == nil && len(logs) == 0 {
		err = fmt.Errorf("no log is archived at %s; check the prefix, and mind that a segment goes there only once it is closed", source.URL())
	}
	return source, logs, err
}

// openArchived returns the log at s3://bucket/prefix/logs/ID, or the only one
// at s3://bucket/prefix, as a folder. Its reads end with ctx.
func (a *app) openArchived(ctx context.Context, url string) (fs.FS, error) {
	source, logs, err := a.findArchived(ctx, url)
	switch {
	case err != nil:
		return nil, err
	case len(logs) == 1:
		return source.Folder(ctx, logs[0])
	}
	for i, log := range logs {
		logs[i] = source.LogURL(log)
	}
	return nil, fmt.Errorf("%s holds %d logs; name one of them:\n%s", source.URL(), len(logs), strings.Join(logs, "\n"))
}

// openAllArchived is openArchived for any number of logs. It returns them by id.
func (a *app) openAllArchived(ctx context.Context, url string) (map[string]fs.FS, error) {
	source, logs, err := a.findArchived(ctx, url)
	if err != nil {
		return nil, err
	}
	return source.Folders(ctx, logs)
}

func addOpenSegmentFlag(command *cobra.Command, value *bool) {
	command.Flags().BoolVar(value, "archive-open-segment", false, "at the end, close the open segment and archive it too")
}

// includeOpenSegment applies --archive-open-segment to the configured archive, which may be nil.
func includeOpenSegment(destination *archive.Archive, asked bool) error {
	if asked && destination == nil {
		return errors.New("--archive-open-segment needs a --config with an [archive] section")
	} else if asked {
		destination.IncludeOpenSegment()
	}
	return nil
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
	case name == "query":
		folders, err := a.openAllArchived(command.Context(), a.dir)
		for _, log := range slices.Sorted(maps.Keys(folders)) {
			if a.archived == nil {
				a.archived = folders[log]
			} else {
				a.alsoArchived = append(a.alsoArchived, search.Folder(folders[log]))
			}
		}
		return err
	}
	a.archived, err = a.openArchived(command.Context(), a.dir)
	return err
}

func (a *app) verifyArchived(ctx context.Context, url string, opts verify.Options) (*verify.Report, error) {
	folders, err := a.openAllArchived(ctx, url)
	if err != nil {
		return nil, err
	}
	opts.Contiguous = true
	report, err := verify.Logs(ctx, folders, opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	for _, log := range slices.Sorted(maps.Keys(folders)) {
		for _, object := range archive.Unfinished(folders[log]) {
			report.NotProven = append(report.NotProven, object+": no checkpoint covers it yet, as when an upload is under way")
		}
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

// printArchive prints the position of the log, or of the predecessor with the given id.
func (a *app) printArchive(p *archivepos.Position, predecessor string) {
	name := p.URL
	if predecessor != "" {
		name += ", of " + predecessor
	}
	if p.Through < 0 {
		a.printf("Archive     %s: has confirmed nothing yet", name)
	} else {
		a.printf("Archive     %s: through seq %d", name, p.Through)
	}
	a.printErrors(p.Conflict, p.Error, p.ErrorAt)
}
