package control

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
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

// PredecessorArchives returns the position of each predecessor that has one, by its id.
func (l *Log) PredecessorArchives() map[string]*archivepos.Position {
	positions := map[string]*archivepos.Position{}
	for _, p := range l.Predecessors() {
		if position := archivepos.ReadClosed(p.Dir, p.Predecessor, l.pruner.planner.Archive); position != nil {
			positions[p.Predecessor.Log] = position
		}
	}
	return positions
}

// SetArchiveReader lets searches and exports read pruned records from an archive.
func (l *Log) SetArchiveReader(archive search.Archive) { l.archive.Store(&archive) }

// ArchiveReader returns the archive that searches may read, or nil.
func (l *Log) ArchiveReader() search.Archive {
	if archive := l.archive.Load(); archive != nil {
		return *archive
	}
	return nil
}

// ForgetArchive stops the pruning of the log and its predecessors from waiting for an archive
// that is no longer written to.
func (l *Log) ForgetArchive(ctx context.Context, by engine.Actor) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	p, earlier := l.Archive(), l.PredecessorArchives()
	switch {
	case p == nil && len(earlier) == 0:
		return refusedf("this log has no archive")
	case l.pruner.planner.Archive != "":
		return refusedf("the archive is in use; take [archive] out of the configuration, and restart the writer")
	}
	for _, predecessor := range l.Predecessors() {
		if id := predecessor.Predecessor.Log; earlier[id] != nil {
			if err := l.forgetPosition(ctx, by, predecessor.Dir, id, earlier[id]); err != nil {
				return err
			}
		}
	}
	if p == nil {
		return nil
	}
	return l.forgetPosition(ctx, by, l.dir, "", p)
}

func (l *Log) forgetPosition(ctx context.Context, by engine.Actor, dir disk.FS, predecessor string, p *archivepos.Position) error {
	if _, err := l.RecordLocal(ctx, by, system.ArchiveForgotten{URL: p.URL, Through: p.Through, Conflict: p.Conflict, Predecessor: predecessor}); err != nil {
		return err
	}
	return disk.RemoveDurably(dir, archivepos.File)
}
