package archive

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
)

// A backlog is a predecessor that the archive may lack some of.
type backlog struct {
	engine.Predecessor
	position archivepos.Position
	file     *archivepos.Writer
	done     bool
}

func (b *backlog) save(p archivepos.Position) error {
	b.position = p
	return b.file.Save(p)
}

// openBacklogs gives each predecessor that has records a position, so that any writer waits for
// the archive before it prunes them.
func (f *Follower) openBacklogs(log *control.Log) {
	for _, p := range log.Predecessors() {
		if p.Pruned.FirstSeq >= p.End() {
			continue
		}
		b := &backlog{Predecessor: p, file: archivepos.NewWriter(p.Dir, p.Predecessor.Log)}
		_ = b.save(*archivepos.Read(p.Dir, p.Predecessor.Log, f.archive.URL())) // the first attempt saves it, or fails for this
		f.backlogs = append(f.backlogs, b)
	}
}

// runBacklogs uploads the predecessors beside the log's own segments, so that neither waits for
// the other. It returns once all are archived, or an attempt fails after Close has begun.
func (f *Follower) runBacklogs(ctx context.Context) {
	defer close(f.backlogsDone)
	ctx, finish := context.WithCancel(ctx)
	defer finish()
	step := func(ctx context.Context) (_ follow.Wait, err error) {
		for _, b := range f.backlogs {
			err = errors.Join(err, f.uploadBacklog(ctx, b))
		}
		if err == nil {
			finish()
		}
		return follow.Wait{Min: pollInterval}, err
	}
	follow.Loop{Step: step, Backoff: retry, Stop: f.closing}.Run(ctx)
	if ctx.Err() == nil {
		_, _ = step(ctx) // one last attempt, whose failure is in the position
	}
}

func (f *Follower) uploadBacklog(ctx context.Context, b *backlog) error {
	if b.done {
		return nil
	}
	err := f.archive.uploadClosed(ctx, b.Predecessor, f.log.Identity(), b.position.Through+1, func(end int64) error {
		p := b.position
		p.Through = end - 1
		return b.save(p)
	})
	if err == nil {
		err = b.save(archivepos.Position{URL: b.position.URL, Through: b.position.Through})
	}
	if b.done = err == nil; b.done || ctx.Err() != nil {
		return err
	}
	p := b.position
	if p.Error != err.Error() {
		f.logger.Warn("auditseal: archiving a predecessor failed, and will be tried again", "log", b.Predecessor.Predecessor.Log, "error", err)
	}
	p.Error, p.ErrorAt = err.Error(), time.Now().UTC()
	if _, conflicts := errors.AsType[conflictError](err); conflicts {
		p.Conflict = p.Error
	}
	_ = b.save(p) // the next attempt saves it, or fails for this
	return err
}

// lacksPredecessors goes by the saved positions, since runBacklogs may be running.
func (f *Follower) lacksPredecessors() bool {
	return slices.ContainsFunc(f.backlogs, func(b *backlog) bool {
		p := archivepos.Read(b.Dir, b.Predecessor.Predecessor.Log, f.archive.URL())
		return p.Through != b.Seq || p.Error != ""
	})
}

// warnOfBacklogs is for after runBacklogs has returned.
func (f *Follower) warnOfBacklogs() {
	for _, b := range f.backlogs {
		if from := max(b.position.Through+1, b.Pruned.FirstSeq); from < b.End() {
			f.logger.Warn("auditseal: records of a predecessor are not archived yet; the folder keeps them",
				"archive", b.position.URL, "log", b.Predecessor.Predecessor.Log, "from_seq", from, "through_seq", b.Seq)
		}
	}
}
