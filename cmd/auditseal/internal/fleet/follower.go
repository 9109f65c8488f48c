package fleet

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

const (
	saveInterval = 500 * time.Millisecond
	// A mirror is behind if it has not been at the stream's end for this long.
	freshness = 2 * time.Second
	// missPatience lets a replica that lags catch up, before records are taken for lost.
	missPatience  = 10 * time.Second
	shortestPause = 10 * time.Millisecond
	longestPause  = 200 * time.Millisecond
	closedPause   = time.Second
)

// A MirrorStatus says how far this node has another's log.
type MirrorStatus = control.MirrorStatus

// A follower keeps one mirror up to date.
type follower struct {
	node *Node
	log  string

	mu      sync.Mutex
	mirror  *mirror.Mirror // nil if its folder cannot be opened
	atEnd   time.Time
	trouble error // that will pass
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
	if err := errors.Join(f.finding, f.trouble); err != nil {
		s.Error = err.Error()
	}
	s.Behind = s.Error != "" || time.Since(f.atEnd) > freshness || s.NextSeq < m.Size
	return s
}

func (f *follower) set(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *follower) open() (*copier, error) {
	m, _ := f.node.member(f.log)
	c, err := openCopier(f.node.broker, f.node.Archive, filepath.Join(f.node.log.Path(), folder.Mirrors, f.log), m.public, f.node.mirrorOptions())
	if err == nil {
		f.set(func() { f.mirror = c.Mirror })
	}
	return c, err
}

// run goes on with c, or with the mirror opened anew after its folder has failed.
func (f *follower) run(ctx context.Context, c *copier, err error) {
	for {
		if err == nil {
			err = errors.Join(f.follow(ctx, c), c.close())
		}
		if err != nil {
			f.report(fmt.Errorf("its folder: %w", err))
		}
		if !pause(ctx, fillInterval) {
			return
		}
		c, err = f.open()
	}
}

func (f *follower) report(finding error) {
	f.set(func() { f.finding = finding })
	f.node.Raise(f.log, finding.Error())
}

// follow returns only with a failure of the folder, or when ctx ends.
func (f *follower) follow(ctx context.Context, c *copier) error {
	var missing time.Time // since when the stream lacks what was announced
	for wait, saved := shortestPause, time.Now(); ctx.Err() == nil; {
		m, closed := f.node.member(f.log)
		before := c.next()
		more, err := c.step(ctx, m)
		if _, broken := errors.AsType[brokenError](err); broken {
			return err
		}
		f.take(c, err, before, more)
		if more || err != nil || c.stuck != nil || c.next() >= m.Size {
			missing = time.Time{}
		} else if err := f.miss(ctx, c, m, &missing); err != nil {
			f.report(err)
		}
		if time.Since(saved) >= saveInterval {
			saved = time.Now()
			if ctx.Err() == nil {
				if err := c.save(); err != nil {
					return err
				}
			}
		}
		switch {
		case more:
			wait = shortestPause
		case closed:
			pause(ctx, closedPause)
		default:
			pause(ctx, wait)
			wait = min(2*wait, longestPause)
		}
	}
	return nil
}

// take notes what came of a step.
func (f *follower) take(c *copier, err error, before int64, more bool) {
	next, clock := c.Next()
	if next > before {
		f.node.observe(f.log, clock)
	}
	var cleared bool
	f.set(func() {
		f.trouble = err
		if errors.Is(err, mirror.ErrUnverified) {
			f.trouble = nil
		} else if err == nil && !more {
			f.atEnd = time.Now()
		}
		if cleared = f.finding != nil && next > before && c.stuck == nil; cleared {
			f.finding = nil
		}
	})
	switch {
	case errors.Is(err, mirror.ErrUnverified):
		f.report(err)
	case c.stuck != nil:
		f.report(c.stuck)
	case cleared:
		f.node.Clear(f.log)
	}
}

// miss deals with records that the stream has let go, with none after them.
func (f *follower) miss(ctx context.Context, c *copier, m *member, since *time.Time) error {
	unfilled := c.fill(ctx)
	if since.IsZero() {
		*since = time.Now()
	}
	if c.next() >= m.Size {
		f.take(c, nil, 0, false)
	} else if time.Since(*since) > missPatience {
		return &obstacle{gap: &mirror.GapError{Next: c.next(), Got: m.Size}, unfilled: unfilled}
	}
	return nil
}

// pause reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
