package fleet

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

const (
	saveInterval = 500 * time.Millisecond
	// A mirror is behind if it has not been at the stream's end for this long.
	maxStaleness = 2 * time.Second
	// missingTimeout lets a replica that lags catch up, before records are taken for lost.
	missingTimeout = 10 * time.Second
	// closedInterval is how often the stream is asked for more of a closed log.
	closedInterval = time.Second
)

var (
	// pollBackoff spaces requests that find nothing or fail. Its Max is well below maxStaleness.
	pollBackoff = backoff.Policy{First: 10 * time.Millisecond, Max: 200 * time.Millisecond}
	// reopenBackoff spaces the attempts to open a mirror whose folder has failed.
	reopenBackoff = backoff.Policy{First: 5 * time.Second, Max: 5 * time.Second}
)

// A MirrorStatus says how far this node has another's log.
type MirrorStatus = control.MirrorStatus

// A follower keeps one mirror up to date.
type follower struct {
	node *Node
	log  string

	// These belong to the follower's goroutine.
	copier       *copier // nil while the mirror is not open
	idleSteps    int     // in a row, that read no message
	savedAt      time.Time
	missingSince time.Time // since when the stream lacks records that were announced

	mu      sync.Mutex     // guards the rest
	mirror  *mirror.Mirror // nil until its folder has been opened
	atEnd   time.Time
	stepErr error // of the last step, such as a lost connection
	finding error // evidence against the log or the stream, until the mirror has grown past it
}

func (f *follower) status() MirrorStatus {
	m, closed := f.node.member(f.log)
	f.mu.Lock()
	defer f.mu.Unlock()
	s := MirrorStatus{Log: f.log, Node: m.Node, Closed: closed}
	if f.mirror != nil {
		extent, _ := f.mirror.Extent()
		s.NextSeq = extent.End
	}
	if err := errors.Join(f.finding, f.stepErr); err != nil {
		s.Error = err.Error()
	}
	s.Behind = s.Error != "" || time.Since(f.atEnd) > maxStaleness || s.NextSeq < m.Size
	return s
}

func (f *follower) set(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

// open opens the mirror, unless it is open.
func (f *follower) open() error {
	if f.copier != nil {
		return nil
	}
	m, _ := f.node.member(f.log)
	c, err := openCopier(f.node.broker, f.node.Archive, filepath.Join(f.node.log.Path(), folder.Mirrors, f.log), m.public, f.node.mirrorOptions())
	if err != nil {
		return err
	}
	f.copier, f.savedAt, f.missingSince = c, time.Now(), time.Time{}
	f.set(func() { f.mirror = c.Mirror })
	return nil
}

// close closes the mirror, and reports any failure of its folder, such as cause.
func (f *follower) close(cause error) {
	if f.copier != nil {
		cause = errors.Join(cause, f.copier.close())
		f.copier = nil
	}
	if cause != nil {
		f.report(fmt.Errorf("its folder: %w", cause))
	}
}

// run follows the log until ctx ends. After a failure of the mirror's folder it opens the mirror again.
func (f *follower) run(ctx context.Context) {
	defer f.close(nil)
	follow.Loop{Backoff: reopenBackoff, Step: func(ctx context.Context) (wait follow.Wait, err error) {
		if err = f.open(); err == nil {
			wait, err = f.step(ctx)
		}
		if err != nil {
			f.close(err)
		}
		return wait, err
	}}.Run(ctx)
}

// report shows a finding in the status, and raises an alert.
func (f *follower) report(finding error) {
	f.set(func() { f.finding = finding })
	f.node.Raise(f.log, finding.Error())
}

// step copies one message. Its error is a failure of the folder: any other goes
// to the status, and the follower keeps polling.
func (f *follower) step(ctx context.Context) (follow.Wait, error) {
	c := f.copier
	m, closed := f.node.member(f.log)
	before := c.next()
	more, err := c.step(ctx, m)
	if _, failed := errors.AsType[folderError](err); failed {
		return follow.Wait{}, err
	}
	f.noteStep(c, err, before, more)
	if more || err != nil || c.gap != nil || c.next() >= m.Size {
		f.missingSince = time.Time{}
	} else {
		f.checkMissing(ctx, m)
	}
	if time.Since(f.savedAt) >= saveInterval && ctx.Err() == nil {
		f.savedAt = time.Now()
		if err := c.save(); err != nil {
			return follow.Wait{}, err
		}
	}
	switch {
	case more:
		f.idleSteps = 0
		return follow.Wait{}, nil
	case closed:
		return follow.Wait{Min: closedInterval}, nil
	}
	f.idleSteps++
	return follow.Wait{Min: pollBackoff.Pause(f.idleSteps)}, nil
}

// noteStep updates the status after a step, and raises or clears the log's alert.
// before is where the mirror ended before the step.
func (f *follower) noteStep(c *copier, err error, before int64, more bool) {
	next, clock := c.Next()
	if next > before {
		f.node.observe(f.log, clock)
	}
	var cleared bool
	f.set(func() {
		f.stepErr = err
		if errors.Is(err, mirror.ErrUnverified) {
			f.stepErr = nil
		} else if err == nil && !more {
			f.atEnd = time.Now()
		}
		cleared = f.finding != nil && next > before && c.gap == nil
		if cleared {
			f.finding = nil
		}
	})
	switch {
	case errors.Is(err, mirror.ErrUnverified):
		f.report(err)
	case c.gap != nil:
		f.report(c.gap)
	case cleared:
		f.node.Clear(f.log)
	}
}

// checkMissing handles records that were announced and are not in the stream.
// No later message shows that gap, so it is reported once it has lasted.
func (f *follower) checkMissing(ctx context.Context, m *member) {
	c := f.copier
	fillErr := c.fill(ctx)
	if f.missingSince.IsZero() {
		f.missingSince = time.Now()
	}
	if c.next() >= m.Size {
		f.noteStep(c, nil, 0, false)
	} else if time.Since(f.missingSince) > missingTimeout {
		f.report(&unfilledGap{cause: &mirror.GapError{Next: c.next(), Got: m.Size}, fillErr: fillErr})
	}
}
