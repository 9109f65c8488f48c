package engine

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

// AttachArchive puts rules in force that never pass the archive at url, and
// returns the folder, for its position. Call it before anything else uses the
// log, which must have been opened without rules.
func (e *Engine) AttachArchive(url string, rules retention.Rules) (disk.FS, error) {
	switch {
	case e.store == nil:
		return nil, ErrDisabled
	case e.memory != nil:
		return nil, errors.New("a log without a folder has no segments to archive; remove [archive] or folder = false")
	}
	planner := retention.Planner{Rules: rules, Archive: url}
	if err := planner.Check(); err != nil {
		return nil, err
	}
	e.pruner.stop()
	e.pruner.running.Wait()
	e.pruner.planner = planner
	e.startPruning(rules)
	return e.dir, nil
}

// Archive returns the position of the log's archive, or nil if it has none.
func (e *Engine) Archive() *archivepos.Position {
	if e.store == nil {
		return nil
	}
	return archivepos.Read(e.dir, e.ID(), e.pruner.planner.Archive)
}

// ForgetArchive stops pruning from waiting for an archive that is no longer written to.
func (e *Engine) ForgetArchive(ctx context.Context, by Actor) error {
	e.administering.Lock()
	defer e.administering.Unlock()
	p := e.Archive()
	switch {
	case p == nil:
		return refusedf("this log has no archive")
	case e.pruner.planner.Archive != "":
		return refusedf("the archive is in use; take [archive] out of the configuration, and restart the writer")
	}
	if _, err := e.recordIn(ctx, e.store, by, system.ArchiveForgotten{URL: p.URL, Through: p.Through, Conflict: p.Conflict}); err != nil {
		return err
	}
	return disk.RemoveDurably(e.dir, archivepos.File)
}
