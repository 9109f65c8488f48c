package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/search"
)

// An archiveFlag is the value of --archive.
type archiveFlag struct{ mode search.ArchiveMode }

func (f *archiveFlag) String() string { return string(f.mode) }
func (*archiveFlag) Type() string     { return "string" }

func (f *archiveFlag) Set(text string) (err error) {
	f.mode, err = search.ParseArchiveMode(text)
	return err
}

func (f *archiveFlag) addTo(command *cobra.Command) {
	command.Flags().Var(f, "archive", "`when` to read pruned records from the [archive]: auto (if the time range starts or ends among them), include or skip")
	completeFlag(command, "archive", string(search.ArchiveAuto), string(search.ArchiveInclude), string(search.ArchiveSkip))
}

// An unreadableArchive is one that the log has, and that this command cannot open.
type unreadableArchive struct{ cause error }

func (u unreadableArchive) Beneath(context.Context, search.Source, int64, []note.Verifier, search.Request) (fs.FS, map[int64]search.Span, error) {
	return nil, nil, u.cause
}

// archiveOf returns the archive of the log in a folder, or nil. It contacts nobody.
func (a *app) archiveOf(log search.Source) search.Archive {
	if a.archived != nil {
		return nil
	}
	opened, err := a.config.OpenArchive()
	if err != nil {
		return unreadableArchive{err}
	} else if opened != nil {
		return opened
	}
	if p := archivepos.Read(log.FS, log.Log, ""); p != nil {
		return unreadableArchive{fmt.Errorf("give --config with the [archive] section for %s", p.URL)}
	}
	return nil
}

// reachForQuery returns the logs with the archived records that a query asks for.
func (a *app) reachForQuery(ctx context.Context, held search.Logs, request search.Request, f *queryFlags, progress func(done, total int64)) (search.Logs, error) {
	reach := search.Reach{Archive: a.archiveOf(held[0]), Only: f.log, Progress: progress}
	switch {
	case f.follow && request.Archive == search.ArchiveInclude:
		return nil, errors.New("--follow does not read the archive; leave out one of --follow and --archive")
	case f.follow:
		request.Archive = search.ArchiveSkip
	case f.centered && len(held) > 1 && a.archived != nil && f.log == "":
		return nil, errors.New("a seq belongs to one log, and the archive holds several; name it with --log")
	case f.centered && request.Archive != search.ArchiveInclude:
		request.From, request.Before = f.around, f.around+1
	}
	return held.Reach(ctx, request, reach)
}

// sayArchiveUnread says why pruned records were not read from the archive, and how to have them.
func (a *app) sayArchiveUnread(cause error) {
	if errors.Is(cause, search.ErrArchiveNotAsked) {
		a.sayf("To search the archive for them, give --since or --archive include, without --follow.")
	} else if cause != nil {
		a.sayf("Warning: the archive cannot be read, so search again once it can: %v.", cause)
	}
}

// withArchived returns the log that holds seq, from the archive if the folder has pruned that record.
func (a *app) withArchived(ctx context.Context, log readOnlyLog, seq int64) (readOnlyLog, error) {
	held, err := search.History(ctx, a.files())
	if err != nil {
		return log, nil //nolint:nilerr // the folder's own records can be proved without it
	}
	held, err = held.Reach(ctx, search.Request{From: seq, Before: seq + 1}, search.Reach{Archive: a.archiveOf(held[0]), Only: log.public.Log})
	source, _ := held.Named(log.public.Log)
	if source.HasArchive() {
		log.fsys = source.FS
	} else if cause := source.ArchiveErr(); cause != nil {
		err = fmt.Errorf("seq %d was pruned, and the archive cannot be read: %w", seq, cause)
	}
	return log, err
}
