package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// A Job is an export that is verified, counted and, if it can be, recorded. It must be closed.
type Job struct {
	// Parts has one for each log. Of several, the first is the node's own.
	Parts []*Part
	// Count is the number of records selected in all of them.
	Count       int64
	Attestation Attestation
	Node

	request Request
	hidden  sensitive.Paths // by any of the node's logs, ever
	lines   *render.Writer  // nil for a bundle
	now     time.Time
}

// A Node is where an export comes from.
type Node struct {
	// Logs are its own, and then its mirrors.
	Logs search.Logs
	// Own is a snapshot of its own log. If it is zero, the folder's is read.
	Own     folder.Snapshot
	Caveats []search.Caveat
	// Archive has the records that the logs have pruned, or is nil.
	Archive search.Archive
}

// NewJob prepares an export of the records that each log's checkpoint covers. It records nothing.
func NewJob(ctx context.Context, node Node, r Request, options render.Options, now time.Time) (_ *Job, err error) {
	r.Format = cmp.Or(r.Format, Bundle)
	if node.Logs, err = node.Logs.Reach(ctx, r.Request, search.Reach{Archive: node.Archive, Only: r.Log}); err != nil {
		return nil, err
	}
	node.Caveats = slices.Concat(node.Caveats, node.Logs.ArchiveCaveats())
	job := &Job{Node: node, request: r, now: now}
	if r.Format != Bundle {
		if job.lines, err = render.New(r.Format, options); err != nil {
			return nil, err
		}
	}
	chosen, err := node.Logs.Only(r.Log)
	if err != nil {
		return nil, err
	}
	for _, source := range node.Logs {
		hidden, err := Hidden(source.FS)
		if err != nil {
			return nil, job.nameLog(source, err)
		}
		job.hidden = append(job.hidden, hidden...)
	}
	for i, progress := range splitProgress(r.Progress, len(chosen)) {
		r.Progress = progress
		if err := job.add(ctx, chosen[i], r); err != nil {
			return nil, errors.Join(job.nameLog(chosen[i], err), job.Close())
		}
	}
	return job, nil
}

func (j *Job) add(ctx context.Context, source search.Source, r Request) (err error) {
	if source.IsAllPruned() && r.Log == "" {
		return nil
	} else if source.IsAllPruned() {
		return errors.New("all its records were pruned")
	}
	if slices.ContainsFunc(j.Parts, func(e *Part) bool { return e.Log() == source.Log }) {
		return fmt.Errorf("the folder holds it twice; take the stray copy out of %s/", folder.Mirrors)
	}
	log := j.Own
	if log.History == nil || !j.isOwn(source.Log) {
		if log, err = folder.ReadSnapshot(source.FS, source.Extent); err != nil {
			return err
		}
	}
	if source.HasArchive() {
		log.FS = source.FS
	}
	part, err := prepare(ctx, source, log, r)
	if err == nil {
		part.hidden = j.hidden
		j.Parts, j.Count = append(j.Parts, part), j.Count+part.Count
	}
	return err
}

func (j *Job) isOwn(log string) bool { return log == j.Logs[0].Log }

// nameLog says which log an error is of, if there are several.
func (j *Job) nameLog(source search.Source, err error) error {
	if err == nil || len(j.Logs) == 1 {
		return err
	}
	return fmt.Errorf("%s: %w", cmp.Or(source.Log, "a folder in "+folder.Mirrors+"/"), err)
}

// splitProgress returns a progress function for each of n parts, which together report to
// progress.
func splitProgress(progress func(done, total int64), n int) []func(done, total int64) {
	const whole = 1 << 20
	each, sum := make([]func(done, total int64), n), int64(0)
	for i := 0; i < n && progress != nil; i++ {
		var reported int64
		each[i] = func(done, total int64) {
			now := int64(whole * float64(done) / float64(max(total, 1)))
			sum, reported = sum+now-reported, now
			progress(sum, int64(n)*whole)
		}
	}
	return each
}

// Close releases what the job holds.
func (j *Job) Close() (err error) {
	for _, part := range j.Parts {
		err = errors.Join(err, part.close())
	}
	return err
}

// Record returns the record of the export, given its selection as the log may keep it.
func (j *Job) Record(selection system.Selection) system.Exported {
	r := &j.request
	statement := system.Exported{Selection: selection, Format: r.Format, Count: j.Count, Redact: r.Redact.Strings(), Reveal: r.Reveal, LeftOut: j.LeftOut()}
	if len(j.Logs) > 1 {
		for _, part := range j.Parts {
			statement.Logs = append(statement.Logs, part.Log())
		}
	}
	return statement
}

// Signed reports whether the job's bundle has a signed manifest. That of a mirror alone has none.
func (j *Job) Signed() bool { return j.Attestation.Signers != nil && j.isOwn(j.Parts[0].Log()) }

// Write writes the export.
func (j *Job) Write(ctx context.Context, w io.Writer) error {
	switch {
	case j.lines != nil:
		return j.writeLines(ctx, w)
	case len(j.Parts) > 1:
		return j.writeNested(ctx, w)
	}
	return j.writeBundle(ctx, w, j.Parts[0])
}
