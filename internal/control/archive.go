package control

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

// AttachArchive puts rules in force that never pass the archive at url, and
// returns the folder, for its position. Call it before anything else uses the
// log, which must have been opened without rules.
func (l *Log) AttachArchive(url string, rules retention.Rules) (disk.FS, error) {
	switch {
	case l.store == nil:
		return nil, engine.ErrDisabled
	case l.Folder() == nil:
		return nil, errors.New("a log without a folder has no segments to archive; remove [archive] or folder = false")
	}
	planner := retention.Planner{Rules: rules, Archive: url}
	if err := planner.Check(); err != nil {
		return nil, err
	}
	l.stopPruning()
	l.pruner.planner = planner
	l.startPruning(rules)
	return l.dir, nil
}

// Archive returns the position of the log's archive, or nil if it has none.
func (l *Log) Archive() *archivepos.Position {
	if l.store == nil {
		return nil
	}
	return archivepos.Read(l.dir, l.ID(), l.pruner.planner.Archive)
}

// ForgetArchive stops pruning from waiting for an archive that is no longer written to.
func (l *Log) ForgetArchive(ctx context.Context, by engine.Actor) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.Archive()
	switch {
	case p == nil:
		return refusedf("this log has no archive")
	case l.pruner.planner.Archive != "":
		return refusedf("the archive is in use; take [archive] out of the configuration, and restart the writer")
	}
	if _, err := l.RecordLocal(ctx, by, system.ArchiveForgotten{URL: p.URL, Through: p.Through, Conflict: p.Conflict}); err != nil {
		return err
	}
	return disk.RemoveDurably(l.dir, archivepos.File)
}
